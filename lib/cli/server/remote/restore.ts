import { copyFileSync, createWriteStream, existsSync, rmSync } from "node:fs";
import { basename, join } from "node:path";
import { pipeline } from "node:stream/promises";
import { parseArgs } from "node:util";
import { backupSqlite } from "../../../db/engines/sqlite/backup.ts";
import { BothyError } from "../../../schema/error.ts";
import { describeError, progress } from "../../support/terminal.ts";
import { keepAlarmNotes } from "./alarm-notes.ts";
import { backupPath, listBackups } from "./backup-files.ts";
import { migrationsInState } from "./database.ts";
import { databaseOf } from "./databases/open-database.ts";
import type { ServerDatabase } from "./databases/server-database.ts";
import { removeAbandoned } from "./databases/whole-file.ts";
import { goLive } from "./go-live.ts";
import { describeMissingFiles } from "./missing-files.ts";
import type { Site } from "./site.ts";
import { stopSlots } from "./slots.ts";

/** Writes to `incoming` a copy of the named backup, or with no name, of standard input. */
async function receiveBackup(
  site: Site,
  name: string | undefined,
  incoming: string,
): Promise<void> {
  if (name === undefined) {
    await pipeline(process.stdin, createWriteStream(incoming, { mode: 0o600, flush: true }));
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
  if (name.endsWith(".dump")) {
    copyFileSync(backup.file, incoming);
    return;
  }
  // A database that was replaced may have its newest writes in a second file.
  await (await databaseOf(site.paths)).checkFile(backup.file);
  backupSqlite(backup.file, incoming);
}

/** Restarts the app on the incoming database. If that fails, restarts it on the old one. */
async function swapDatabase(
  { home, paths }: Site,
  database: ServerDatabase,
  { incoming, replaced }: { incoming: string; replaced: string },
): Promise<void> {
  const release = basename(paths.root);
  const putNotesBack = await keepAlarmNotes(paths);
  progress("Stopping the app");
  await stopSlots();

  let swapped = false;
  try {
    await database.swapIn(incoming, replaced);
    swapped = true;
    await putNotesBack();
    await goLive(home, release);
  } catch (error) {
    progress("That failed. Going back to the database as it was");
    try {
      if (swapped && existsSync(replaced)) {
        await stopSlots();
        await database.putBack(replaced);
      }
      await goLive(home, release);
    } catch (secondError) {
      const kept = existsSync(replaced) ? ` It is kept as ${basename(replaced)}.` : "";
      console.error(describeError(secondError));
      console.error(`The app is NOT RUNNING on the old database either.${kept} The restore said:`);
    }
    throw error;
  }
}

/** Replaces the database with a copy, which may be moved away, and says how to undo that. */
export async function restoreCopy(site: Site, incoming: string): Promise<void> {
  const database = await databaseOf(site.paths);
  await database.checkFile(incoming);
  await database.checkCanSwap();
  const files = await database.fileRecordsIn(incoming);

  // A terminal that is closed must not leave the app stopped.
  process.on("SIGHUP", () => {});
  const replaced = backupPath(site.home, "replaced", database);
  await swapDatabase(site, database, { incoming, replaced });

  console.log(
    existsSync(replaced)
      ? `Restored. To undo it: ./task restore ${basename(replaced)}`
      : "Restored.",
  );
  const unknown = await migrationsInState("unknown", site.paths);
  if (unknown.length > 0) {
    console.log(`The backup has migrations that the live release lacks: ${unknown.join(", ")}`);
  }
  const missingFiles = await describeMissingFiles(site.paths, files);
  if (missingFiles) console.log(missingFiles);
}

/** Replaces the database with the backup that `args` names, or with standard input. */
export async function restore(site: Site, args: string[]): Promise<void> {
  const [name] = parseArgs({ args, allowPositionals: true }).positionals;
  const folder = join(site.home, "backups");
  const incoming = join(folder, `incoming.${process.pid}.partial`);
  await removeAbandoned(folder);
  try {
    await receiveBackup(site, name, incoming);
    await restoreCopy(site, incoming);
  } finally {
    rmSync(incoming, { force: true });
  }
}
