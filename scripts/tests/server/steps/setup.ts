import { copyFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { appPids, expectFirewall, secrets } from "../checks.ts";
import {
  append,
  asRoot,
  commit,
  edit,
  fails,
  git,
  probeFile,
  project,
  read,
  run,
  task,
} from "../developer.ts";
import { domain, liveVersion, origin, trust, visit } from "../visitor.ts";

/** The options that cloud-init puts before each of root's keys. */
const loginRefusal =
  "no-port-forwarding,no-agent-forwarding,no-X11-forwarding," +
  String.raw`command="echo 'Please login as the user \"debian\" rather than the user \"root\".';echo;exit 142"`;

/** As in Oracle's images, and with a ban on one address. */
const providerRules = `*filter
:INPUT ACCEPT [0:0]
-A INPUT -m state --state RELATED,ESTABLISHED -j ACCEPT
-A INPUT -i lo -j ACCEPT
-A INPUT -p tcp -m state --state NEW -m multiport --dports 22,2222 -j ACCEPT
-A INPUT -s 192.0.2.99/32 -j DROP
-A INPUT -j REJECT --reject-with icmp-host-prohibited
-A OUTPUT -p tcp -m tcp --dport 3260 -j REJECT --reject-with tcp-reset
COMMIT`;

describe("setting up", () => {
  test("a project with no SERVER is told what to set", async () => {
    copyFileSync(join(import.meta.dirname, "../probe.ts"), join(project, probeFile));
    append("src/schema.ts", 'export { hit, paper } from "./feat/probe.ts";');
    edit(
      "src/main.ts",
      "export const features = [",
      'import probe from "./feat/probe.ts";\n$&probe, ',
    );
    await task("db", "generate");
    await git("switch", "--create", "it's-$(new)");
    await commit("one");
    expect(await fails(["./task", "setup"])).toMatch(/E_SERVER_SETTING.*SERVER is not set/);
    append(
      "config/prod.env",
      `SERVER=server.example.com\nBASE_URL=${origin}\nNGINX_MAX_BODY_MB=2\nBACKUPS_KEPT=2\nSHUTDOWN_SECONDS=3`,
    );
  });

  test("a deploy before setup says to run setup", async () => {
    expect(await fails(["./task", "deploy"])).toMatch(/E_SSH.*\.\/task setup/);
  });

  test("where the image turns root away, setup says whom to sign in as", async () => {
    await asRoot(`useradd --create-home --password '*' refused
      mkdir /home/refused/.ssh
      cat - /root/.ssh/authorized_keys <<'END' | paste -sd' ' >/home/refused/.ssh/authorized_keys
${loginRefusal}
END`);
    const env = { SERVER: "refused@server.example.com:2222" };
    expect(await fails(["./task", "setup"], { env })).toMatch(
      /E_SSH.*set SERVER=debian@server\.example\.com:2222/,
    );
  });

  test("run by hand on a provider's image, setup lets app sign in, and warns of blocked mail ports", async () => {
    const output = await asRoot(`apt-get update -qq
      DEBIAN_FRONTEND=noninteractive apt-get install -qq --no-install-recommends iptables-persistent >/dev/null
      echo '${providerRules}' | tee /etc/iptables/rules.v4 | iptables-restore
      printf '%s\\n' '*filter' ':INPUT ACCEPT [0:0]' COMMIT >/etc/iptables/rules.v6
      cat >>/home/refused/.ssh/authorized_keys <<'END'
from="192.0.2.7",${loginRefusal} ssh-ed25519 AAAA office
restrict,command="rrsync /backups" ssh-ed25519 BBBB backup
END
      echo ${Buffer.from(read("setup.sh")).toString("base64")} | base64 -d >/root/setup.sh
      unshare --mount sh -ec 'mount -t tmpfs tmpfs /sys/class
        mkdir -p /sys/class/dmi/id && echo DigitalOcean >/sys/class/dmi/id/sys_vendor
        SUDO_USER=refused ROLE=worker bash /root/setup.sh ${origin}'
      rm /etc/bothy/machine.env
      printf '%s\\n' '*filter' ':INPUT DROP [0:0]' '-A INPUT -i lo -j ACCEPT' COMMIT >/etc/iptables/rules.v6`);
    expect(output.match(/IPv\d(?= seems to have no firewall)/g)).toEqual(["IPv6"]);
    expect(output).toMatch(/Note: DigitalOcean blocks outgoing ports 25, 465 and 587/);
    expect(await run(["ssh", "-q", "app@server.example.com", "whoami"])).toBe("app");
    expect(await asRoot("grep -v tester /home/app/.ssh/authorized_keys")).toBe(
      'from="192.0.2.7" ssh-ed25519 AAAA office\nrestrict,command="rrsync /backups" ssh-ed25519 BBBB backup',
    );
  });

  test("before DNS points at the server, the rest finishes and the fix is explained", async () => {
    // An earlier release's setup copied the refusal.
    await asRoot("head -1 /home/refused/.ssh/authorized_keys >/home/app/.ssh/authorized_keys");
    const output = await task("setup");
    expect(output).toContain(`There is no certificate for ${domain}`);
    expect(output).not.toContain("no firewall");
    expect(output).toMatch(/Point the DNS record.*run setup again/s);
    expect(await fails(["./task", "status"])).toContain("E_NOT_DEPLOYED");
  });

  test("the image's own firewall rules are kept, and let in the web, now and at the next boot", async () => {
    await expectFirewall();
    await asRoot("netfilter-persistent reload");
    await expectFirewall();
    expect(await asRoot("iptables -S")).toMatch(
      /192\.0\.2\.99.*\n.*dport 80 -j ACCEPT\n.*dport 443 -j ACCEPT\n.*REJECT.*\n.*dport 3260/,
    );
    expect(await asRoot("ip6tables -S INPUT")).toMatch(/DROP\n.*\n.*dport 80 .*\n.*dport 443 .*$/);
    expect(await asRoot("command -v ufw || true")).toBe("");

    // From here on the server has no rules of its own, so the next setup turns on ufw.
    await asRoot(
      "apt-get purge -qq iptables-persistent netfilter-persistent; iptables --flush; ip6tables -P INPUT ACCEPT; ip6tables --flush",
    );
  });

  test("the first deploy, from any branch and with no terminal or compiler, goes live", async () => {
    expect(await asRoot("command -v cc gcc g++ make || true")).toBe("");
    expect(await task("deploy")).toMatch(
      /uncommitted changes.*\n {2}config\/prod\.env\n.*Live at https:/s,
    );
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
    expect(
      await asRoot(
        "systemctl is-active certbot.timer apt-daily-upgrade.timer app-backup.timer app-offsite.timer",
      ),
    ).toBe("active\nactive\nactive\nactive");
    expect(await asRoot("apt-config dump APT::Periodic::Unattended-Upgrade")).toContain('"1"');
  });

  test("the firewall lets in SSH and the web, and nothing else", expectFirewall);

  test("nginx redirects, compresses, limits bodies, and gives the app the visitor's own address", async () => {
    expect(await visit("/a?b=c", { plain: true })).toMatchObject({
      status: 308,
      headers: { location: `${origin}/a?b=c` },
    });
    const echo = (bytes: number) =>
      visit("/api/echo", {
        body: JSON.stringify({ text: "x".repeat(bytes) }),
        headers: { "accept-encoding": "gzip" },
      });
    expect((await echo(5000)).headers["content-encoding"]).toBe("gzip");
    expect(await echo(2_200_000)).toMatchObject({
      status: 413,
      body: expect.stringContaining("nginx"),
    });
    expect(
      (await visit("/probe/address", { headers: { "x-forwarded-for": "192.0.2.99" } })).body,
    ).toContain('"192.0.2.1"');
    expect((await visit("/metrics")).status).toBe(404);
  });

  test("the app is unprivileged and can write only to storage/, and its secrets are private", async () => {
    const pid = await appPids();
    expect(await asRoot(`stat -c %U /proc/${pid}`)).toBe("app");
    const writable = `for folder in storage current backups .ssh; do
      if nsenter -t ${pid} -m runuser -u app -- test -w /home/app/$folder; then echo $folder; fi; done`;
    expect(await asRoot(writable)).toBe("storage");
    expect(await asRoot(`stat -c %a /home/app/prod.secret.env /home/app/current/${secrets}`)).toBe(
      "600\n600",
    );
    expect(
      await asRoot("runuser -u app -- git -C /home/app/repo.git log --all --name-only"),
    ).not.toContain(secrets);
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
    expect((await visit("/app", { headers: { cookie: cookiesOf(verified) } })).body).toContain(
      "ann@example.com",
    );
    const logged = await asRoot("cat /var/log/nginx/*.log");
    expect(logged).toContain("/auth/verify/:token");
    expect(logged).not.toContain(token);
  });
});
