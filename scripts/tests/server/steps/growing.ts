import { readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { appPids, losesNothing, secrets } from "../checks.ts";
import { append, asRoot, commit, fails, project, run, task, work } from "../developer.ts";
import { addHit, domain, hits, visit } from "../visitor.ts";

describe("growing", () => {
  const dump = join(work, "shop.dump");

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
    expect(await fails(["./task", "rollback"])).toContain("E_ROLLBACK_DATABASE");
    // A clone has no secrets, and the server keeps its own.
    rmSync(join(project, secrets));
    await commit("seven");
    await losesNothing(() => task("deploy"));
  });

  test("Postgres is backed up daily, at each deploy, and by hand under load", async () => {
    await asRoot("systemctl start app-backup");
    await addHit("before the dump");
    await losesNothing(() => task("backup", dump));
    expect(await task("status")).toMatch(/manual-\S+\.dump.*daily-\S+\.dump.*deploy-\S+\.dump/s);
  });

  test("a dump that is cut short, or a backup of SQLite, is refused before the app is touched", async () => {
    const before = await appPids();
    writeFileSync(join(work, "cut.dump"), readFileSync(dump).subarray(0, -100));
    expect(await fails(["./task", "restore", "../cut.dump"])).toContain("E_DB_CORRUPT");
    expect(await fails(["./task", "restore", "../Ann's backup.db"])).toContain("E_BACKUP_ENGINE");
    expect(await appPids()).toBe(before);
  });

  test("a dump is restored, that is undone, and one that the app refuses is taken out", async () => {
    await addHit("after the dump");
    const [, replaced = ""] =
      /To undo it: \.\/task restore (\S+)/.exec(await task("restore", dump)) ?? [];
    expect(await hits()).toContain("before the dump");
    expect(await hits()).not.toContain("after the dump");

    await asRoot(`cd /home/app/backups; as_app() { runuser -u app -- "$@"; }
      as_app psql -c "update _bothy_migrations set checksum = 'x' || checksum"
      as_app pg_dump --format=custom --file=other.dump`);
    await task("restore", replaced);
    expect(await fails(["./task", "restore", "other.dump"])).toContain("E_MIGRATION_CHANGED");
    expect(await hits()).toContain("after the dump");
  });

  test("setup.sh run by hand refuses a bad address, and serves plain HTTP if asked to", async () => {
    expect(await asRoot("! bash /home/app/current/setup.sh 'example.com; x' 2>&1")).toContain(
      "is not an address",
    );
    await asRoot(`bash /home/app/current/setup.sh http://${domain}`);
    await expect
      .poll(async () => (await visit("/probe/version", { plain: true })).body)
      .toContain("seven");
  });

  test("a worker machine runs the app with no web server", async () => {
    await run(["./task", "setup"], { env: { ROLE: "worker" } });
    await task("deploy");
    expect(await task("status")).toMatch(/a worker for.*App +healthy/s);
    expect(await asRoot("ss -Htln")).not.toMatch(/:808[12]/);
  });
});
