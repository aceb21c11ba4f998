// The commands that run on the server. bothy-server, a script that setup.sh installs, calls them in
// a release's own copy of the library. site.ts shows the folders that they work in.
import { basename, dirname } from "node:path";
import { BothyError } from "../../../schema/error.ts";
import type { Paths } from "../../../system/paths.ts";
import { backup } from "./backup.ts";
import { deploy } from "./deploy.ts";
import { offsite, restoreAny as restore } from "./offsite/command.ts";
import { restart } from "./restart.ts";
import { rollback } from "./rollback.ts";
import type { Site } from "./site.ts";
import { status } from "./status.ts";

export const help = `
Usage: ./task server deploy|rollback|restart|status|backup|restore|offsite

The half of those commands that runs on the server, inside a release. On the server, call it \
as bothy-server,
which takes the lock first.`;

// The caller may be another version of the library, so these names and their arguments must never
// change.
const commands = new Map(
  Object.entries({ deploy, rollback, restart, status, backup, restore, offsite }),
);

export async function run([name = "", ...args]: string[], paths: Paths): Promise<unknown> {
  const command = commands.get(name);
  const releasesFolder = dirname(paths.root);
  const isInRelease = basename(releasesFolder) === "releases";
  if (!command || !isInRelease) throw new BothyError("E_USAGE", help.trim());

  const site: Site = { home: dirname(releasesFolder), paths };
  return command(site, args);
}
