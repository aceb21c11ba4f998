import { createReadStream, existsSync } from "node:fs";
import { mkdtempDisposable } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { parseArgs } from "node:util";
import { backupSqlite, checkSqlite } from "../../db/engines/sqlite/backup.ts";
import { BothyError } from "../../schema/error.ts";
import type { Paths } from "../../system/paths.ts";
import { progress, userPath } from "../support/terminal.ts";
import { engineOfFile } from "./remote/databases/file-kind.ts";
import { runRemoteCommand, serverOf } from "./ssh.ts";

export const help = `
Usage: ./task restore FILE

Replaces the server's database with FILE: a file on this machine, or the name of a \
backup in ./task status.
FILE is checked first, and the database that it replaces is kept on the server. The app stops \
for a moment.`;

export async function run(args: string[], paths: Paths): Promise<number> {
  const [backup, extra] = parseArgs({ args, allowPositionals: true }).positionals;
  if (!backup || extra) throw new BothyError("E_USAGE", help.trim());

  const server = serverOf(paths);
  const file = userPath(backup);
  // What is not a file here is taken for the name of a backup on the server.
  if (!existsSync(file)) return runRemoteCommand(server, ["restore", "--", backup]);

  if (engineOfFile(file) === "postgres") {
    // The server checks a dump, since this machine may have no pg_restore.
    progress(`Sending ${backup} to ${server.host}`);
    return runRemoteCommand(server, ["restore"], { input: createReadStream(file) });
  }

  progress(`Checking ${backup}`);
  checkSqlite(file);

  // A database that is in use has its newest writes in a second file. A copy has them all in one.
  await using scratch = await mkdtempDisposable(join(tmpdir(), "bothy-restore-"));
  const copy = join(scratch.path, "whole.db");
  backupSqlite(file, copy);

  progress(`Sending it to ${server.host}`);
  return await runRemoteCommand(server, ["restore"], { input: createReadStream(copy) });
}
