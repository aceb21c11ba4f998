import { existsSync, readdirSync, rmSync, statSync } from "node:fs";
import { dirname, join } from "node:path";
import { parseArgs } from "node:util";
import { backupSqlite } from "../../../db/engines/sqlite/backup.ts";
import { BothyError } from "../../../schema/error.ts";
import { prodConfig } from "../prod-config.ts";
import { sqliteFile } from "./database.ts";
import type { Site } from "./releases.ts";

type Kind = "daily" | "manual" | "deploy";

export interface Backup {
  name: string;
  file: string;
  time: Date;
  bytes: number;
}

const deploySnapshotsKept = 5;

/** A path for a new backup. Names of one kind sort by time. */
export const backupPath = (home: string, kind: Kind | "replaced"): string =>
  join(
    home,
    "backups",
    `${kind}-${new Date().toISOString().replace(/[-:Z]/g, "").replace(/[T.]/g, "-")}.db`,
  );

/** Newest first, with the snapshots that the app takes before it migrates. */
export function listBackups({ home, paths }: Site): Backup[] {
  const database = sqliteFile(paths);
  return [join(home, "backups"), ...(database ? [join(dirname(database), "snapshots")] : [])]
    .filter((folder) => existsSync(folder))
    .flatMap((folder) =>
      readdirSync(folder)
        .filter((name) => name.endsWith(".db"))
        .map((name) => {
          const { mtime, size } = statSync(join(folder, name));
          return { name, file: join(folder, name), time: mtime, bytes: size };
        }),
    )
    .sort((a, b) => b.time.getTime() - a.time.getTime());
}

/** Makes a checked backup and gives its path. Only then does it remove the oldest of the same kind. */
export function takeBackup({ home, paths }: Site, database: string, kind: Kind): string {
  const file = backupPath(home, kind);
  backupSqlite(database, file);
  const kept = kind === "deploy" ? deploySnapshotsKept : prodConfig(paths).BACKUPS_KEPT;
  const ours = new RegExp(String.raw`^${kind}-\d{8}-\d{6}-\d{3}\.db$`);
  const names = readdirSync(dirname(file)).filter((name) => ours.test(name));
  for (const name of names.sort().slice(0, -kept)) rmSync(join(dirname(file), name));
  return file;
}

export const notSqlite = (): BothyError =>
  new BothyError(
    "E_BACKUP_POSTGRES",
    "The app's data is in Postgres. Use pg_dump and pg_restore, or your provider's backups.",
  );

/** Prints the new backup's path and nothing else, for ./task backup to download. */
export async function backup(site: Site, args: string[]): Promise<void> {
  const { daily } = parseArgs({ args, options: { daily: { type: "boolean" } } }).values;
  const database = sqliteFile(site.paths);
  if (database) console.log(takeBackup(site, database, daily ? "daily" : "manual"));
  else if (!daily) throw notSqlite();
}
