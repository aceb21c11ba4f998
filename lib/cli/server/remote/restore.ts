import { copyFileSync, createWriteStream, existsSync, renameSync, rmSync } from "node:fs";
import { basename } from "node:path";
import { pipeline } from "node:stream/promises";
import { parseArgs } from "node:util";
import { backupSqlite, checkSqlite } from "../../../db/engines/sqlite/backup.ts";
import { BothyError } from "../../../schema/error.ts";
import { progress } from "../../support/terminal.ts";
import { backupPath, listBackups, notSqliteError } from "./backup-files.ts";
import { migrationsInState, sqliteFile } from "./database.ts";
import { goLive } from "./go-live.ts";
import type { Site } from "./site.ts";
import { stopSlots } from "./slots.ts";

/** The files that hold a database's data: the main one, and its write-ahead log. */
const dataSuffixes = ["", "-wal"];
/** The files that SQLite keeps beside the main one. */
const sideSuffixes = ["-wal", "-shm"];

/** Copies a closed database byte for byte: one that needs replacing may be too damaged to open. */
function copyDatabaseFiles(from: string, to: string): void {
  for (const suffix of dataSuffixes) {
    if (existsSync(from + suffix)) copyFileSync(from + suffix, to + suffix);
  }
}

function moveDatabaseFiles(from: string, to: string): void {
  // The old write-ahead log, if left beside the new file, would be replayed into it and ruin it.
  for (const suffix of sideSuffixes) rmSync(to + suffix, { force: true });
  for (const suffix of dataSuffixes) {
    if (existsSync(from + suffix)) renameSync(from + suffix, to + suffix);
  }
}

/** Writes to `incoming` a checked copy of the named backup, or with no name, of standard input. */
async function receiveBackup(
  site: Site,
  name: string | undefined,
  incoming: string,
): Promise<void> {
  if (name === undefined) {
    await pipeline(process.stdin, createWriteStream(incoming, { mode: 0o600, flush: true }));
    checkSqlite(incoming);
    return;
  }

  const backup = listBackups(site).find((candidate) => candidate.name === name);
  if (!backup) {
    throw new BothyError(
      "E_BACKUP_FILE",
      `${JSON.stringify(name)} is neither a file on your machine nor a backup on the server. ` +
        "./task status lists those.",
    );
  }
  checkSqlite(backup.file);
  backupSqlite(backup.file, incoming);
}

/** The three places that a restore moves databases between. */
interface RestoreFiles {
  /** The app's database. */
  database: string;
  /** The backup to restore, in the same folder so that a rename puts it in place. */
  incoming: string;
  /** Where the old database is kept. */
  replaced: string;
}

/** Restarts the app on the incoming database. If that fails, restarts it on the old one. */
async function swapDatabase(
  { home, paths }: Site,
  { database, incoming, replaced }: RestoreFiles,
): Promise<void> {
  const release = basename(paths.root);
  progress("Stopping the app");
  await stopSlots();

  let swapped = false;
  try {
    copyDatabaseFiles(database, replaced);
    moveDatabaseFiles(incoming, database);
    swapped = true;
    await goLive(home, release);
  } catch (error) {
    progress("That failed. Going back to the database as it was");
    if (swapped && existsSync(replaced)) {
      copyDatabaseFiles(replaced, incoming);
      moveDatabaseFiles(incoming, database);
    }
    await goLive(home, release);
    throw error;
  }
}

/** Replaces the database with the backup that `args` names, or with standard input. */
export async function restore(site: Site, args: string[]): Promise<void> {
  const database = sqliteFile(site.paths);
  if (!database) throw notSqliteError();

  const incoming = `${database}.incoming`;
  const replaced = backupPath(site.home, "replaced");
  try {
    const [name] = parseArgs({ args, allowPositionals: true }).positionals;
    await receiveBackup(site, name, incoming);
    await swapDatabase(site, { database, incoming, replaced });
  } finally {
    rmSync(incoming, { force: true });
  }

  console.log(
    existsSync(replaced)
      ? `Restored. To undo it: ./task restore ${basename(replaced)}`
      : "Restored.",
  );
  const unknown = await migrationsInState("unknown", site.paths);
  if (unknown.length > 0) {
    console.log(`The backup has migrations that the live release lacks: ${unknown.join(", ")}`);
  }
}
