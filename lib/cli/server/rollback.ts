import { parseArgs } from "node:util";
import { BothyError } from "../../schema/error.ts";
import type { Paths } from "../../system/paths.ts";
import { runRemoteCommand, serverOf } from "./ssh.ts";

export const help = `
Usage: ./task rollback [RELEASE] [--force]

Switches to the release that was live before this one, or to RELEASE: a name or a commit from \
./task status.
It never changes data. It stops if the database has a migration that the release lacks.

  --force   switch all the same, and run the older code on the newer tables`;

export async function run(args: string[], paths: Paths): Promise<number> {
  // Parsed only to catch a mistake before connecting. The server gets the arguments as typed.
  const { positionals } = parseArgs({
    args,
    allowPositionals: true,
    options: { force: { type: "boolean" } },
  });
  if (positionals.length > 1) throw new BothyError("E_USAGE", help.trim());
  return runRemoteCommand(serverOf(paths), ["rollback", ...args]);
}
