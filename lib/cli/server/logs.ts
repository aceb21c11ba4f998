import { createInterface } from "node:readline";
import { parseArgs } from "node:util";
import { BothyError } from "../../schema/error.ts";
import type { Paths } from "../../system/paths.ts";
import { readableLine } from "./log-line.ts";
import { serverOf, ssh } from "./ssh.ts";

export const help = `
Usage: ./task logs [--follow] [--lines N] [--since TIME] [--json]

Shows the end of the app's log on the server.

  -f, --follow    keep showing new lines, across deploys
  -n, --lines N   how many lines (100, or all with --since)
  --since TIME    such as "1 hour ago" or "2030-01-31 09:00", by the server's clock
  --json          the lines as the app wrote them`;

const options = {
  follow: { type: "boolean", short: "f" },
  lines: { type: "string", short: "n" },
  since: { type: "string" },
  json: { type: "boolean" },
} as const;

const defaultLineCount = "100";

/** The names under which setup.sh has the two slots and the backups write to the journal. */
const journalIdentifiers = ["app-blue", "app-green", "app-backup", "app-offsite"];

export async function run(args: string[], paths: Paths): Promise<number> {
  const { values } = parseArgs({ args, options });
  const { follow, since, json } = values;
  const lines = values.lines ?? (since ? "all" : defaultLineCount);
  if (!/^(\d+|all)$/.test(lines)) {
    throw new BothyError("E_USAGE", `--lines must be a number, not ${JSON.stringify(lines)}.`);
  }

  const command = ["journalctl", "--quiet", "--all", "--output=cat", `--lines=${lines}`];
  command.push(...journalIdentifiers.map((name) => `--identifier=${name}`));
  if (since) command.push(`--since=${since}`);
  if (follow) command.push("--follow");

  // A write fails once the program that reads our output has seen enough, as with `| head`.
  process.stdout.on("error", () => process.exit());
  return ssh(serverOf(paths), command, {
    async read(output) {
      for await (const line of createInterface({ input: output })) {
        console.log(json ? line : readableLine(line));
      }
    },
  });
}
