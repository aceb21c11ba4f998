import { parseArgs } from "node:util";
import { notSqliteError, takeBackup } from "./backup-files.ts";
import { sqliteFile } from "./database.ts";
import type { Site } from "./site.ts";

/** Prints the new backup's path and nothing else, for ./task backup to download. */
export async function backup(site: Site, args: string[]): Promise<void> {
  const { daily } = parseArgs({ args, options: { daily: { type: "boolean" } } }).values;
  const database = sqliteFile(site.paths);
  if (!database) {
    // The daily timer runs on every server, so on Postgres it has nothing to do and must not fail.
    if (daily) return;
    throw notSqliteError();
  }
  console.log(takeBackup(site, database, daily ? "daily" : "manual"));
}
