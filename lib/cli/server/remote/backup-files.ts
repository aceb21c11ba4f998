// Makes, lists and prunes the copies of the database that the server keeps.
import { existsSync, readdirSync, rmSync, statfsSync, statSync } from "node:fs";
import { basename, dirname, extname, join } from "node:path";
import { BothyError } from "../../../schema/error.ts";
import { progress } from "../../support/terminal.ts";
import { prodConfig } from "../prod-config.ts";
import { sqliteFile } from "./database.ts";
import { databaseOf } from "./databases/open-database.ts";
import type { ServerDatabase } from "./databases/server-database.ts";
import { removeAbandoned } from "./databases/whole-file.ts";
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
/** A larger database would add minutes to each deploy. */
const largestDumpAtDeployBytes = 1e9;

/** What follows the kind in a backup's name: 20300131-093000-123, to the millisecond. */
const timestampPattern = String.raw`\d{8}-\d{6}-\d{3}`;

/**
 * Returns a path for a new backup. Names of one kind sort by time. "replaced" is for the database
 * that a restore replaces, and is never pruned.
 */
export function backupPath(
  home: string,
  kind: BackupKind | "replaced",
  { extension }: ServerDatabase,
): string {
  const timestamp = new Date().toISOString().replace(/[-:Z]/g, "").replace(/[T.]/g, "-");
  return join(home, "backups", `${kind}-${timestamp}${extension}`);
}

function backupsIn(folder: string): Backup[] {
  if (!existsSync(folder)) return [];
  return readdirSync(folder)
    .filter((name) => name.endsWith(".db") || name.endsWith(".dump"))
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

/**
 * Removes all but the newest backups of the same kind and engine as `newest`. A file that someone
 * else named is left alone.
 */
function pruneBackups(newest: string, kind: BackupKind, countKept: number): void {
  const folder = dirname(newest);
  const namePattern = new RegExp(`^${kind}-${timestampPattern}\\${extname(newest)}$`);
  const oldestFirst = readdirSync(folder)
    .filter((name) => namePattern.test(name))
    .sort();
  for (const name of oldestFirst.slice(0, -countKept)) rmSync(join(folder, name));
}

/** A provider's database may be far larger than this disk, and a full disk stops the app. */
async function checkCanDump(home: string, database: ServerDatabase): Promise<void> {
  if (!(await database.hasData())) {
    throw new BothyError("E_DB_BACKUP", "There is nothing to copy: the app has no tables.");
  }
  const { bavail: freeBlocks, bsize: bytesPerBlock } = statfsSync(join(home, "backups"));
  const bytes = await database.sizeInBytes();
  if (bytes <= freeBlocks * bytesPerBlock) return;
  throw new BothyError(
    "E_DB_BACKUP",
    `The database takes ${Math.ceil(bytes / 1e6)} MB, which is more than the server has free. ` +
      "Delete old backups, lower BACKUPS_KEPT, or get a larger disk.",
  );
}

/** Makes a checked backup, and returns its path. Older ones are pruned only once that succeeds. */
export async function takeBackup(
  { home, paths }: Site,
  database: ServerDatabase,
  kind: BackupKind,
): Promise<string> {
  const file = backupPath(home, kind, database);
  await removeAbandoned(dirname(file));
  if (database.engine === "postgres") await checkCanDump(home, database);
  await database.copyTo(file);

  const countKept = kind === "deploy" ? deploySnapshotsKept : prodConfig(paths).BACKUPS_KEPT;
  pruneBackups(file, kind, countKept);
  return file;
}

async function takeDeploySnapshot(site: Site, database: ServerDatabase): Promise<void> {
  const snapshot = await takeBackup(site, database, "deploy");
  progress(`Took a snapshot of the database: ${basename(snapshot)}`);
}

/** A dump depends on programs, rights and a network that a deploy can do without. */
export async function snapshotForDeploy(site: Site): Promise<void> {
  const file = sqliteFile(site.paths);
  if (file) {
    if (existsSync(file)) await takeDeploySnapshot(site, await databaseOf(site.paths));
    return;
  }
  try {
    const database = await databaseOf(site.paths);
    if (!(await database.hasData())) return;
    if ((await database.sizeInBytes()) > largestDumpAtDeployBytes) {
      progress("Took no snapshot, since the database is over 1 GB. ./task backup makes one");
      return;
    }
    await takeDeploySnapshot(site, database);
  } catch (error) {
    console.error(`Going on with no snapshot of the database. ${(error as Error).message}`);
  }
}
