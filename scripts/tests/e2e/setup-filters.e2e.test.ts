// Gives text to the functions of setup.sh that only read. The script itself never runs here:
// scripts/tests/server/ does that, in a container.
import { execFileSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { repository } from "./project.ts";

const script = readFileSync(join(repository, "setup.sh"), "utf8");

/** Calls one function of the script, on a machine whose way out is eth0. */
function filter(name: string, argument: string, input: string): string {
  const [definition] = new RegExp(`^${name}\\(\\) \\{\\n.*?^\\}$`, "ms").exec(script) ?? [];
  const route = "ip() { echo default via 192.0.2.1 dev eth0 proto dhcp; }";
  const code = `set -euo pipefail\n${route}\n${definition}\n${name} ${argument}`;
  return execFileSync("bash", ["-c", code], { input, encoding: "utf8" }).trimEnd();
}

describe("opening port 80", () => {
  const accept = (chain: string) => `+-A ${chain} -p tcp -m tcp --dport 80 -j ACCEPT`;

  /** A line that starts with "+" is one that setup must add. */
  function expectOpened(lines: string[], policy = "ACCEPT") {
    const table = (rules: string[]) =>
      ["*filter", `:INPUT ${policy} [0:0]`, ...rules, "COMMIT"].join("\n");
    const before = table(lines.filter((line) => !line.startsWith("+")));
    const after = table(lines.map((line) => line.replace(/^\+/, "")));
    expect(filter("with_port_open", "80", before)).toBe(after);
    expect(filter("with_port_open", "80", after)).toBe(after);
  }

  test.each([
    "",
    "-p tcp ",
    "-i eth0 ",
    "! -i lo ",
    "-m conntrack --ctstate INVALID,NEW ",
    "-p tcp -m tcp --tcp-flags FIN,SYN,RST,ACK SYN ",
    "-p tcp -m tcp --dport 1:1023 ",
    "-p tcp -m tcp ! --dport 22 ",
    "-p tcp -m multiport --dports 25,80 ",
    '-m comment --comment "not -s one, but -j all" ',
  ])("goes before a rule that shuts out everyone: %s-j DROP", (conditions) => {
    expectOpened([accept("INPUT"), `-A INPUT ${conditions}-j DROP`]);
  });

  test.each([
    "-s 192.0.2.99/32",
    "-i eth1",
    "-i eth0.5",
    "! -i eth0",
    "-f",
    "-p udp",
    "-m state --state INVALID",
    "-m mac --mac-source 02:00:00:00:00:01",
    "-p tcp -m tcp --tcp-flags FIN,SYN FIN,SYN",
    "-p tcp -m tcp ! --tcp-flags FIN,SYN,RST,ACK SYN -m state --state NEW",
    "-p tcp -m tcp --dport 8080",
    "-p tcp -m multiport ! --dports 22,80",
  ])("goes after a rule that shuts out only some: %s -j DROP", (conditions) => {
    const rule = `-A INPUT ${conditions} -j DROP`;
    expectOpened([rule]);
    expectOpened([rule, accept("INPUT"), "-A INPUT -j REJECT"]);
    expectOpened([rule, accept("INPUT")], "DROP");
  });

  test("follows jumps to the chain that holds the rules, and keeps its bans", () => {
    expectOpened([
      "-A INPUT -j bans",
      "-A INPUT -j outer",
      "-A bans -j RETURN",
      "-A bans -j DROP",
      "-A inner -s 192.0.2.99/32 -j DROP",
      "-A inner -p tcp -m tcp --dport 22 -j ACCEPT",
      accept("inner"),
      "-A inner -j REJECT --reject-with icmp-host-prohibited",
      "-A outer -i lo -j ACCEPT",
      "-A outer -g inner",
    ]);
  });

  test("stays out of a chain that only refuses, since bans lead there too", () => {
    expectOpened([
      "-A INPUT -s 192.0.2.99/32 -j refuse",
      accept("INPUT"),
      "-A INPUT -j refuse",
      "-A refuse -j LOG",
      "-A refuse -j DROP",
    ]);
  });

  test("leaves ufw's rules to ufw", () => {
    expectOpened([":ufw-input - [0:0]", "-A INPUT -j ufw-input", "-A ufw-input -j DROP"], "DROP");
  });

  test("leaves other tables, and no rules at all, as they are", () => {
    for (const rules of ["", "*mangle\n:INPUT DROP [0:0]\n-A INPUT -j DROP\nCOMMIT"]) {
      expect(filter("with_port_open", "80", rules)).toBe(rules);
    }
  });
});

describe("copying SSH keys", () => {
  const copied = (key: string) => filter("without_login_refusal", "", key);

  test.each([
    String.raw`echo 'Please login as the user \"debian\" rather than \"root\".';echo;sleep 10`,
    "echo 'Use the user opc.';echo;sleep 10;exit 142",
  ])("takes off the refusal %s", (command) => {
    const key = `no-port-forwarding,no-agent-forwarding,command="${command}" ssh-ed25519 AAAA ann`;
    expect(copied(key)).toBe("ssh-ed25519 AAAA ann");
    expect(copied(`from="192.0.2.7",${key}`)).toBe('from="192.0.2.7" ssh-ed25519 AAAA ann');
  });

  test.each([
    'command="rrsync /backups" ssh-ed25519 BBBB see exit 142',
    'command="echo hello",environment="NOTE=Please login as ann" ssh-ed25519 BBBB',
    'command="rrsync /backups || exit 142" ssh-ed25519 BBBB',
    'command="rrsync /backups" ssh-ed25519 BBBB was command="echo Please login as ann"',
  ])("keeps the restriction of %s", (key) => {
    expect(copied(key)).toBe(key);
  });
});
