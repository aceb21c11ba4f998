import { basename, dirname } from "node:path";
import { BothyError } from "../../../schema/error.ts";
import type { Paths } from "../../../system/paths.ts";
import { backup } from "./backup-files.ts";
import { deploy } from "./deploy.ts";
import type { Site } from "./releases.ts";
import { restore } from "./restore.ts";
import { restart, rollback } from "./rollback.ts";
import { status } from "./status.ts";

export const help = `
Usage: ./task server deploy|rollback|restart|status|backup|restore

The half of those commands that runs on the server, inside a release. On the server, call it as bothy-server,
which takes the lock first.`;

// The caller may be another version of the library, so these names and their arguments must never change.
const commands = new Map(Object.entries({ deploy, rollback, restart, status, backup, restore }));

export async function run([name = "", ...args]: string[], paths: Paths): Promise<unknown> {
  const command = commands.get(name);
  if (!command || basename(dirname(paths.root)) !== "releases")
    throw new BothyError("E_USAGE", help.trim());
  const site: Site = { home: dirname(dirname(paths.root)), paths };
  return command(site, args);
}
