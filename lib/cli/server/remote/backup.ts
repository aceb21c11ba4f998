import { parseArgs } from "node:util";
import { takeBackup } from "./backup-files.ts";
import { databaseOf } from "./databases/open-database.ts";
import type { Site } from "./site.ts";

/** Prints the new backup's path and nothing else, for ./task backup to download. */
export async function backup(site: Site, args: string[]): Promise<void> {
  const { daily } = parseArgs({ args, options: { daily: { type: "boolean" } } }).values;
  console.log(await takeBackup(site, await databaseOf(site.paths), daily ? "daily" : "manual"));
}
