// Makes, lists and prunes the copies of the SQLite database that the server keeps.
import { existsSync, readdirSync, rmSync, statSync } from "node:fs";
import { dirname, join } from "node:path";
import { backupSqlite } from "../../../db/engines/sqlite/backup.ts";
import { BothyError } from "../../../schema/error.ts";
import { prodConfig } from "../prod-config.ts";
import { sqliteFile } from "./database.ts";
import type { Site } from "./site.ts";

/** Why a backup was taken, which starts its name. Each kind is pruned apart from the others. */
type BackupKind = "daily" | "manual" | "deploy";

export interface Backup {
  name: string;
  file: string;
  time: Date;
  bytes: number;
}

const deploySnapshotsKept = 5;

/** What follows the kind in a backup's name: 20300131-093000-123, to the millisecond. */
const timestampPattern = String.raw`\d{8}-\d{6}-\d{3}`;

/**
 * Returns a path for a new backup. Names of one kind sort by time. "replaced" is for the database
 * that a restore replaces, and is never pruned.
 */
export function backupPath(home: string, kind: BackupKind | "replaced"): string {
  const timestamp = new Date().toISOString().replace(/[-:Z]/g, "").replace(/[T.]/g, "-");
  return join(home, "backups", `${kind}-${timestamp}.db`);
}

function backupsIn(folder: string): Backup[] {
  if (!existsSync(folder)) return [];
  return readdirSync(folder)
    .filter((name) => name.endsWith(".db"))
    .map((name) => {
      const file = join(folder, name);
      const { mtime, size } = statSync(file);
      return { name, file, time: mtime, bytes: size };
    });
}

/** Returns the backups, and the snapshots that the app takes before it migrates, newest first. */
export function listBackups({ home, paths }: Site): Backup[] {
  const database = sqliteFile(paths);
  const folders = [join(home, "backups")];
  if (database) folders.push(join(dirname(database), "snapshots"));
  return folders.flatMap(backupsIn).sort((a, b) => b.time.getTime() - a.time.getTime());
}

/** Removes all but the newest backups of a kind. A file that someone else named is left alone. */
function pruneBackups(folder: string, kind: BackupKind, countKept: number): void {
  const namePattern = new RegExp(String.raw`^${kind}-${timestampPattern}\.db$`);
  const oldestFirst = readdirSync(folder)
    .filter((name) => namePattern.test(name))
    .sort();
  for (const name of oldestFirst.slice(0, -countKept)) rmSync(join(folder, name));
}

/** Makes a checked backup, and returns its path. Older ones are pruned only once that succeeds. */
export function takeBackup({ home, paths }: Site, database: string, kind: BackupKind): string {
  const file = backupPath(home, kind);
  backupSqlite(database, file);

  const countKept = kind === "deploy" ? deploySnapshotsKept : prodConfig(paths).BACKUPS_KEPT;
  pruneBackups(dirname(file), kind, countKept);
  return file;
}

export const notSqliteError = (): BothyError =>
  new BothyError(
    "E_BACKUP_POSTGRES",
    "The app's data is in Postgres. Use pg_dump and pg_restore, or your provider's backups.",
  );
