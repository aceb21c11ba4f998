import { copyFileSync, createWriteStream, existsSync, renameSync, rmSync } from "node:fs";
import { basename } from "node:path";
import { pipeline } from "node:stream/promises";
import { parseArgs } from "node:util";
import { backupSqlite, checkSqlite } from "../../../db/engines/sqlite/backup.ts";
import { BothyError } from "../../../schema/error.ts";
import { progress } from "../../support/terminal.ts";
import { backupPath, listBackups, notSqlite } from "./backup-files.ts";
import { migrationsThatAre, sqliteFile } from "./database.ts";
import type { Site } from "./releases.ts";
import { goLive, stopSlots } from "./slots.ts";

const parts = ["", "-wal"];

/** Copies a closed database byte for byte, since one that needs replacing may be too damaged to open. */
function copyDatabase(from: string, to: string): void {
  for (const part of parts) if (existsSync(from + part)) copyFileSync(from + part, to + part);
}

/** A log left beside the new file would be replayed into it, and ruin it. */
function moveOver(from: string, database: string): void {
  for (const part of ["-wal", "-shm"]) rmSync(database + part, { force: true });
  for (const part of parts) if (existsSync(from + part)) renameSync(from + part, database + part);
}

/** Writes a checked copy of the named backup, or of standard input. */
async function receive(site: Site, name: string | undefined, incoming: string): Promise<void> {
  if (name === undefined) {
    await pipeline(process.stdin, createWriteStream(incoming, { mode: 0o600, flush: true }));
    return checkSqlite(incoming);
  }
  const backup = listBackups(site).find((each) => each.name === name);
  if (!backup) {
    const message = `${JSON.stringify(name)} is neither a file on your machine nor a backup on the server. ./task status lists those.`;
    throw new BothyError("E_BACKUP_FILE", message);
  }
  checkSqlite(backup.file);
  backupSqlite(backup.file, incoming);
}

export async function restore(site: Site, args: string[]): Promise<void> {
  const { home, paths } = site;
  const database = sqliteFile(paths);
  if (!database) throw notSqlite();
  const incoming = `${database}.incoming`;
  const replaced = backupPath(home, "replaced");
  const release = basename(paths.root);
  let swapped = false;
  try {
    await receive(site, parseArgs({ args, allowPositionals: true }).positionals[0], incoming);
    progress("Stopping the app");
    await stopSlots();
    try {
      copyDatabase(database, replaced);
      moveOver(incoming, database);
      swapped = true;
      await goLive(home, release);
    } catch (error) {
      progress("That failed. Going back to the database as it was");
      if (swapped && existsSync(replaced)) {
        copyDatabase(replaced, incoming);
        moveOver(incoming, database);
      }
      await goLive(home, release);
      throw error;
    }
  } finally {
    rmSync(incoming, { force: true });
  }
  console.log(
    existsSync(replaced)
      ? `Restored. To undo it: ./task restore ${basename(replaced)}`
      : "Restored.",
  );
  const unknown = await migrationsThatAre("unknown", paths);
  if (unknown.length > 0)
    console.log(`The backup has migrations that the live release lacks: ${unknown.join(", ")}`);
}
