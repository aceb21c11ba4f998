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
import { parseAt } from "./remote/offsite/choose-copy.ts";
import { runRemoteCommand, type Server, serverOf } from "./ssh.ts";

export const help = `
Usage: ./task restore FILE
       ./task restore --at TIME [--files-only]
       ./task restore --list

Replaces the server's database with FILE: a file on this machine, or the name of a \
backup in ./task status.
FILE is checked first, and the database that it replaces is kept on the server. The app stops \
for a moment.

  --at TIME      the database and the files, from the newest off-site copy that is not after TIME:
                 latest, "2030-01-31 09:30" in UTC, 2030-01-31T10:30+01:00, "2 hours ago", or an id
  --files-only   with --at: add the files that the server lacks, and leave the database alone
  --list         show the off-site copies`;

const options = {
  at: { type: "string" },
  "files-only": { type: "boolean" },
  list: { type: "boolean" },
} as const;

async function restoreFile(server: Server, backup: string): Promise<number> {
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

export async function run(args: string[], paths: Paths): Promise<number> {
  const { values, positionals } = parseArgs({ args, options, allowPositionals: true });
  const { at, list, "files-only": filesOnly } = values;
  const choices = [...positionals, at, list].filter((choice) => choice !== undefined);
  if (choices.length !== 1 || choices[0] === "" || (filesOnly && !at)) {
    throw new BothyError("E_USAGE", help.trim());
  }
  // Only to catch a mistake before connecting.
  if (at) parseAt(at);

  const server = serverOf(paths);
  if (list) return runRemoteCommand(server, ["offsite", "list"]);
  if (at) return runRemoteCommand(server, ["restore", ...args]);
  return restoreFile(server, positionals[0] ?? "");
}
