// One server's life, in order. run.sh makes the project and boots the server.
import { once } from "node:events";
import { copyFileSync, mkdirSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from "node:fs";
import { connect } from "node:net";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { describe, expect, test } from "vitest";
import {
  append,
  asRoot,
  commit,
  edit,
  fails,
  git,
  interrupt,
  probeFile,
  project,
  read,
  run,
  setVersion,
  start,
  task,
  work,
  write,
} from "./developer.ts";
import { addHit, address, domain, hits, listen, liveVersion, origin, trust, underLoad, visit } from "./visitor.ts";

const repository = "app@server.example.com:repo.git";
const secrets = "config/prod.secret.env";
const appPids = (): Promise<string> => asRoot("systemctl show --value -p MainPID app@blue app@green | grep '^[1-9]'");
const list = async (folder: string): Promise<string[]> => (await asRoot(`ls /home/app/${folder}`)).split("\n");
const stylesheet = async (): Promise<string> => /\/assets\/[^"]+\.css/.exec((await visit("/")).body)?.[0] ?? "";

async function losesNothing(action: () => Promise<unknown>): Promise<void> {
  const { requests, failures, written } = await underLoad(action);
  console.log(`${requests} requests, ${written.length} of them writes: ${failures.length} failed`);
  expect(failures).toEqual([]);
  expect(written.length).toBeGreaterThan(20);
  const stored = new Set(await hits());
  expect(written.filter((label) => !stored.has(label))).toEqual([]);
}

async function isOpen(port: number): Promise<boolean> {
  const socket = connect(port, address);
  const connected = once(socket, "connect", { signal: AbortSignal.timeout(3000) });
  return connected
    .then(
      () => true,
      () => false,
    )
    .finally(() => socket.destroy());
}

async function expectFirewall(): Promise<void> {
  await asRoot(`systemd-run -q --collect --unit=stray node -e 'net.createServer().listen(9999)'
    until ss -Htln | grep -q :9999; do sleep 0.2; done`);
  expect(await Promise.all([22, 2222, 80, 443, 9999, 8081, 8082].map(isOpen))).toEqual([
    true,
    true,
    true,
    true,
    false,
    false,
    false,
  ]);
  await asRoot("systemctl stop stray");
}

describe("setting up", () => {
  test("a project with no SERVER is told what to set", async () => {
    copyFileSync(join(import.meta.dirname, "probe.ts"), join(project, probeFile));
    append("src/schema.ts", 'export { hit } from "./feat/probe.ts";');
    edit("src/main.ts", "export const features = [", 'import probe from "./feat/probe.ts";\n$&probe, ');
    await task("db", "generate");
    await git("switch", "--create", "it's-$(new)");
    await commit("one");
    expect(await fails(["./task", "setup"])).toMatch(/E_SERVER_SETTING.*SERVER is not set/);
    append("config/prod.env", `SERVER=server.example.com\nBASE_URL=${origin}\nNGINX_MAX_BODY_MB=2\nBACKUPS_KEPT=2`);
  });

  test("a deploy before setup says to run setup", async () => {
    expect(await fails(["./task", "deploy"])).toMatch(/E_SSH.*\.\/task setup/);
  });

  test("before DNS points at the server, the rest finishes and the fix is explained", async () => {
    const output = await task("setup");
    expect(output).toContain(`There is no certificate for ${domain}`);
    expect(output).toMatch(/Point the DNS record.*run setup again/s);
    expect(await fails(["./task", "status"])).toContain("E_NOT_DEPLOYED");
  });

  test("the first deploy, from any branch and with no terminal or compiler, goes live", async () => {
    expect(await asRoot("command -v cc gcc g++ make || true")).toBe("");
    expect(await task("deploy")).toMatch(/uncommitted changes.*\n {2}config\/prod\.env\n.*Live at https:/s);
    expect(await liveVersion()).toBe("one");
    expect(await task("status")).toMatch(/Certificate +self-signed/);
  });

  test("a second setup, by a user with sudo on another port, gets the certificate and leaves the app running", async () => {
    await asRoot(`echo 127.0.0.1 ${domain} >>/etc/hosts
      useradd --create-home --password '*' admin
      echo 'admin ALL=(ALL) NOPASSWD: ALL' >/etc/sudoers.d/admin
      cp -r /root/.ssh /home/admin && chown -R admin /home/admin
      ssh-keygen -q -t ed25519 -N '' -C second@example.com -f /root/second && cat /root/second.pub >>/home/admin/.ssh/authorized_keys`);
    const before = await appPids();
    const env = { SERVER: "admin@server.example.com:2222", CERT_EMAIL: "o'brien@example.com" };
    expect(await run(["./task", "setup"], { env })).not.toContain("Note:");
    trust.ca = await asRoot(
      "node --use-system-ca -e 'fetch(`https://localhost:15000/roots/0`).then((r) => r.text()).then(console.log)'",
    );
    await expect.poll(liveVersion).toBe("one");
    expect(await appPids()).toBe(before);
    expect(await asRoot("cut -d' ' -f3 /home/app/.ssh/authorized_keys | sort")).toBe(
      "second@example.com\ntester@example.com",
    );
  });

  test("a renewed certificate is served at once, and renewals, updates and backups are scheduled", async () => {
    const serial = async () => (await visit("/")).certificateSerial;
    const before = await serial();
    await asRoot("certbot renew --force-renewal --no-random-sleep-on-renew");
    await expect.poll(serial).not.toBe(before);
    expect(await asRoot("systemctl is-active certbot.timer apt-daily-upgrade.timer app-backup.timer")).toBe(
      "active\nactive\nactive",
    );
    expect(await asRoot("apt-config dump APT::Periodic::Unattended-Upgrade")).toContain('"1"');
  });

  test("the firewall lets in SSH and the web, and nothing else", expectFirewall);

  test("nginx redirects, compresses, limits bodies, and gives the app the visitor's own address", async () => {
    expect(await visit("/a?b=c", { plain: true })).toMatchObject({
      status: 308,
      headers: { location: `${origin}/a?b=c` },
    });
    const echo = (bytes: number) =>
      visit("/api/echo", { body: JSON.stringify({ text: "x".repeat(bytes) }), headers: { "accept-encoding": "gzip" } });
    expect((await echo(5000)).headers["content-encoding"]).toBe("gzip");
    expect(await echo(2_200_000)).toMatchObject({ status: 413, body: expect.stringContaining("nginx") });
    expect((await visit("/probe/address", { headers: { "x-forwarded-for": "192.0.2.99" } })).body).toContain(
      '"192.0.2.1"',
    );
    expect((await visit("/metrics")).status).toBe(404);
  });

  test("the app is unprivileged and can write only to storage/, and its secrets are private", async () => {
    const pid = await appPids();
    expect(await asRoot(`stat -c %U /proc/${pid}`)).toBe("app");
    const writable = `for folder in storage current backups .ssh; do
      if nsenter -t ${pid} -m runuser -u app -- test -w /home/app/$folder; then echo $folder; fi; done`;
    expect(await asRoot(writable)).toBe("storage");
    expect(await asRoot(`stat -c %a /home/app/prod.secret.env /home/app/current/${secrets}`)).toBe("600\n600");
    expect(await asRoot("runuser -u app -- git -C /home/app/repo.git log --all --name-only")).not.toContain(secrets);
  });

  test("a person signs in over HTTPS, and the link's token stays out of nginx's logs", async () => {
    const cookiesOf = ({ headers }: Awaited<ReturnType<typeof visit>>) =>
      (headers["set-cookie"] ?? []).map((cookie) => cookie.split(";")[0]).join("; ");
    const form = { origin, "content-type": "application/x-www-form-urlencoded" };
    const asked = await visit("/auth/send", { body: "email=ann@example.com", headers: form });
    const links = /https:\/\/shop\.example\.com(\/auth\/verify\/([\w.-]+))/;
    await expect.poll(() => task("logs")).toMatch(links);
    const [link = "", path = "", token = ""] = links.exec(await task("logs")) ?? [];
    await visit(path, { plain: true });
    await visit("/missing", { headers: { referer: link } });
    const verified = await visit(path, { headers: { cookie: cookiesOf(asked) } });
    expect(String(verified.headers["set-cookie"])).toMatch(/__Host-bothy_session=[^,]*Secure/);
    expect((await visit("/app", { headers: { cookie: cookiesOf(verified) } })).body).toContain("ann@example.com");
    const logged = await asRoot("cat /var/log/nginx/*.log");
    expect(logged).toContain("/auth/verify/:token");
    expect(logged).not.toContain(token);
  });
});

describe("a deploy that fails leaves the old release serving", () => {
  let idle: ReturnType<typeof listen>;
  let nginxTimeout: Promise<void>;

  async function refused(cause: RegExp, breakIt: () => unknown, command = ["./task", "deploy"]): Promise<void> {
    const before = [await appPids(), await list("releases")];
    await breakIt();
    await commit("broken");
    expect(await fails(command)).toMatch(cause);
    await git("reset", "--hard", "HEAD~");
    expect(await liveVersion()).toBe("one");
    expect([await appPids(), await list("releases")]).toEqual(before);
  }

  test("when the install fails", async () => {
    await commit("settings");
    idle = listen();
    nginxTimeout = sleep(70_000);
    await refused(/missing\.tgz.*was not deployed/s, () => edit("package.json", /vendor\/[^"]+/, "vendor/missing.tgz"));
  });

  test("when the build fails, and then a plain git push fails too", () =>
    refused(/probe\.ts.*E_DEPLOY_BUILD.*remote rejected/s, () => append(probeFile, "const = ;"), [
      "git",
      "push",
      repository,
      "HEAD:main",
    ]));

  test("when a migration fails, which changes no data", async () => {
    await addHit("kept");
    await refused(/E_MIGRATION_FAILED.*no such table: nowhere.*still live/s, () => {
      const newest = readdirSync(join(project, "migrations")).sort().at(-1);
      mkdirSync(join(project, "migrations/99990101000000_bad"));
      write("migrations/99990101000000_bad/schema.json", read(`migrations/${newest}/schema.json`));
      for (const engine of ["sqlite", "postgres"])
        write(
          `migrations/99990101000000_bad/${engine}.sql`,
          "delete from hit;\n--> statement-breakpoint\ndelete from nowhere;",
        );
    });
    expect(await hits()).toEqual(["kept"]);
  });

  test("when the health check fails, with no request failing meanwhile", () =>
    losesNothing(() =>
      refused(/E_RELEASE_UNHEALTHY.*\/healthz, answered 500/s, () =>
        edit(
          "src/main.ts",
          "useServer]",
          '(sys) => { process.getBuiltinModule("http").createServer((_, reply) => reply.writeHead(500).end()).listen(sys.config.PORT); return sys; }]',
        ),
      ),
    ));

  test("when the secrets are bad, and the server keeps the good ones", async () => {
    const good = read(secrets);
    await refused(/APP_SECRET must have at least/, () => write(secrets, "APP_SECRET=short\n"));
    write(secrets, good);
    expect(await asRoot("cat /home/app/prod.secret.env")).toBe(good.trim());
  });

  test("and a websocket that idled through it all, past nginx's read timeout, gets the next broadcast", async () => {
    using socket = idle;
    await nginxTimeout;
    await visit("/probe/broadcast", { body: "{}" });
    await expect.poll(() => socket.heard).toEqual(["one", "news"]);
  });
});

describe("deploying and rolling back", () => {
  let newStylesheet: string;

  test("under load, a deploy with a migration fails no request, and open pages carry on", async () => {
    const oldStylesheet = await stylesheet();
    using socket = listen();
    edit(probeFile, "label: z.string() });", "label: z.string(), note: z.string().optional() });");
    append("src/client/style.css", ".second { color: teal; }");
    await task("db", "generate");
    await commit("two");
    const deployed = Promise.withResolvers<string>();
    async function* slowUpload() {
      yield '{"label":';
      await deployed.promise;
      yield '"slow"}';
    }
    const upload = visit("/probe/hits", { body: slowUpload() });
    await losesNothing(async () => deployed.resolve(await task("deploy")));
    expect(await deployed.promise).toMatch(/snapshot of the database.*Migrations to run.*Live at/s);
    expect((await upload).status).toBe(200);
    expect(socket.heard).toEqual(["one", 1012, "two"]);
    newStylesheet = await stylesheet();
    expect(newStylesheet).not.toBe(oldStylesheet);
    expect((await visit(oldStylesheet)).status).toBe(200);
  });

  test("a rollback stops at a migration; when forced, it keeps every write and the newer assets", async () => {
    expect(await fails(["./task", "rollback"])).toMatch(/E_ROLLBACK_MIGRATION.*--force.*\.\/task restore prod\.db\./s);
    expect(await liveVersion()).toBe("two");
    await losesNothing(() => task("rollback", "--force"));
    expect(await liveVersion()).toBe("one");
    expect(await hits()).toContain("slow");
    expect((await visit(newStylesheet)).status).toBe(200);
    expect(await fails(["./task", "rollback"])).toContain("E_NO_RELEASE");
  });

  test("a plain git push deploys, and a rollback skips the release that was rolled back from", async () => {
    await commit("three");
    expect(await git("push", repository, "HEAD:refs/heads/master")).toContain("Live at");
    expect(await liveVersion()).toBe("three");
    expect(await task("rollback", "--force")).toContain("(one)");
    expect(await task("rollback", await git("rev-parse", "--short", "HEAD"))).toContain("(three)");
  });

  test("two deploys at once take turns, and one whose connection drops runs to its end", async () => {
    await commit("four");
    const first = start(["./task", "deploy"]);
    await expect.poll(() => first.output).toContain("Checking features");
    await commit("five");
    const second = start(["git", "push", repository, "HEAD:refs/heads/main"]);
    await expect.poll(() => second.output).toContain("Waiting for another command");
    await interrupt(first);
    expect(await second.code, second.output).toBe(0);
    expect(await liveVersion()).toBe("five");
    await losesNothing(() => task("rollback"));
    expect(await liveVersion()).toBe("four");
  });

  test("a deploy works after ./task upgrade, and the last five releases are kept", async () => {
    await run([
      "sh",
      "-ec",
      `mkdir ../next; tar -xzf vendor/*.tgz -C ../next; echo newer >../next/package/docs/newer.md; tar -czf ../next.tgz -C ../next package`,
    ]);
    await task("upgrade", "../next.tgz");
    await commit("six");
    await losesNothing(() => task("deploy"));
    expect(await asRoot("cat /home/app/current/node_modules/bothy/docs/newer.md")).toBe("newer");
    expect(await list("releases")).toHaveLength(5);
    expect(await task("status")).not.toMatch(/ one$/m);
  });
});

describe("day to day", () => {
  test("a restart fails no request, and logs --follow and prod-repl carry on to the new process", async () => {
    const following = start(["./task", "logs", "--follow", "--lines", "0"]);
    const before = await appPids();
    await losesNothing(() => task("restart"));
    const pid = await appPids();
    expect(pid).not.toBe(before);
    await expect.poll(() => following.output).toMatch(/\d{4}-\d\d-\d\d [\d:]{8} info +Serving https:/);
    await interrupt(following);
    expect(await run(["./task", "prod-repl"], { input: "[ctx.config.APP_ENV, process.pid].join()\n" })).toContain(
      `prod,${pid}`,
    );
  });

  test("prod-dev is opt-in, puts saves live, outlasts a broken one, and a deploy undoes it", async () => {
    expect(await fails(["./task", "prod-dev"])).toContain("E_PROD_DEV_OFF");
    const watching = start(["./task", "prod-dev"], { env: { PROD_DEV: "true" } });
    await expect.poll(() => watching.output).toContain("Waiting for a save");
    const good = read(probeFile);
    append(probeFile, "const = ;");
    await expect.poll(() => watching.output).toContain("was not deployed");
    expect(await liveVersion()).toBe("six");
    write(probeFile, good);
    setVersion("unsaved");
    const savedAt = Date.now();
    await expect.poll(liveVersion).toBe("unsaved");
    console.log(`A save was live after ${Date.now() - savedAt} ms`);
    await interrupt(watching);
    expect(await task("status")).toMatch(/live +Uncommitted work/);
    expect(await git("diff", "--cached")).toBe("");
    await git("restore", ".");
    await task("deploy");
    expect(await liveVersion()).toBe("six");
    expect(await task("status")).not.toContain("Uncommitted work");
  });

  test("an app that is killed comes back, and status says so", async () => {
    await asRoot(`kill -KILL ${await appPids()}`);
    await expect.poll(liveVersion).toBe("six");
    expect(await task("status")).toMatch(/App +healthy.*restarts after a crash: 1.*Certificate +valid until/s);
  });

  test("after a reboot the live release, its data and the firewall are back", async () => {
    const before = await hits();
    await asRoot(
      "touch /run/before-reboot; systemd-run -q --on-active=1 --timer-property=AccuracySec=1ms systemctl reboot",
    );
    await expect.poll(() => asRoot("test ! -e /run/before-reboot && echo rebooted")).toBe("rebooted");
    await expect.poll(liveVersion).toBe("six");
    expect(await hits()).toEqual(before);
    expect(await appPids()).toMatch(/^\d+$/);
    await expectFirewall();
  });
});

describe("backups", () => {
  const file = join(work, "Ann's backup.db");

  test("the daily backup keeps only the newest", async () => {
    await asRoot("for day in 1 2 3; do systemctl start app-backup; done");
    expect((await list("backups")).filter((name) => name.startsWith("daily-"))).toHaveLength(2);
  });

  test("a backup taken under load is downloaded, private, and never overwrites a file", async () => {
    await addHit("before the backup");
    await losesNothing(() => task("backup", file));
    expect(statSync(file).mode & 0o777).toBe(0o600);
    expect(await fails(["./task", "backup", file])).toContain("E_BACKUP_FILE");
  });

  test("a damaged or missing file is refused before the app is touched", async () => {
    const before = await appPids();
    writeFileSync(join(work, "cut.db"), readFileSync(file).subarray(0, 20_000));
    expect(await fails(["./task", "restore", "../cut.db"])).toContain("E_DB_CORRUPT");
    expect(await fails(["./task", "restore", "no such; file"])).toMatch(/E_BACKUP_FILE.*"no such; file"/);
    expect(await appPids()).toBe(before);
  });

  test("a restore brings back the backup, and keeps what it replaces", async () => {
    await addHit("after the backup");
    const [, replaced = ""] = /To undo it: \.\/task restore (\S+)/.exec(await task("restore", file)) ?? [];
    expect(await hits()).toContain("before the backup");
    expect(await hits()).not.toContain("after the backup");
    await task("restore", replaced);
    expect(await hits()).toContain("after the backup");
  });

  test("a backup with which the app cannot start is taken out again", async () => {
    copyFileSync(file, join(work, "other.db"));
    await run([
      "node",
      "-e",
      `require("better-sqlite3")("../other.db").exec("update _bothy_migrations set checksum = 'x'")`,
    ]);
    expect(await fails(["./task", "restore", "../other.db"])).toContain("E_MIGRATION_CHANGED");
    expect(await hits()).toContain("after the backup");
  });

  test("a database that is ruined can be restored", async () => {
    await asRoot("systemctl stop app@blue app@green; echo ruined >/home/app/storage/prod.db");
    expect(await fails(["./task", "status"])).toContain("NOT RUNNING");
    await task("restore", file);
    expect(await hits()).toContain("before the backup");
  });
});

describe("growing", () => {
  test("the app moves to Postgres as the manual says, and then deploys with no failed request", async () => {
    const url = "postgres://app:a-long-passphrase@localhost/app";
    await asRoot(`DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends postgresql
      cd /; runuser -u postgres -- psql -c "create user app password 'a-long-passphrase'" -c "create database app owner app"`);
    const before = await hits();
    await run([
      "ssh",
      "app@server.example.com",
      `sudo systemctl stop app@blue; sudo systemctl stop app@green; APP_ENV=prod current/task db copy ${url}`,
    ]);
    append(secrets, `DATABASE_URL=${url}`);
    await task("deploy");
    expect((await hits()).sort()).toEqual(before.sort());
    expect(await fails(["./task", "backup"])).toContain("E_BACKUP_POSTGRES");
    expect(await fails(["./task", "rollback"])).toContain("E_ROLLBACK_DATABASE");
    await asRoot("systemctl start app-backup");
    // A clone has no secrets, and the server keeps its own.
    rmSync(join(project, secrets));
    await commit("seven");
    await losesNothing(() => task("deploy"));
    expect(await task("status")).toContain("the data is in Postgres");
  });

  test("setup.sh run by hand refuses a bad address, and serves plain HTTP if asked to", async () => {
    expect(await asRoot("! bash /home/app/current/setup.sh 'example.com; x' 2>&1")).toContain("is not an address");
    await asRoot(`bash /home/app/current/setup.sh http://${domain}`);
    await expect.poll(async () => (await visit("/probe/version", { plain: true })).body).toContain("seven");
  });

  test("a worker machine runs the app with no web server", async () => {
    await run(["./task", "setup"], { env: { ROLE: "worker" } });
    await task("deploy");
    expect(await task("status")).toMatch(/a worker for.*App +healthy/s);
    expect(await asRoot("ss -Htln")).not.toMatch(/:808[12]/);
  });
});
