import { databaseLocation } from "../../../db/engines/location.ts";
import { migrationStatus } from "../../../db/migrations/status.ts";
import type { Paths } from "../../../system/paths.ts";
import { prodConfig } from "../prod-config.ts";

/** Returns the path of a release's SQLite database, or undefined if its data is in Postgres. */
export function sqliteFile(paths: Paths): string | undefined {
  const location = databaseLocation({ config: prodConfig(paths), paths });
  return location.engine === "sqlite" ? location.file : undefined;
}

/**
 * Returns the names of the migrations that a release has and the database lacks ("pending"), or
 * that the database has and the release lacks ("unknown").
 */
export async function migrationsInState(
  wanted: "pending" | "unknown",
  paths: Paths,
): Promise<string[]> {
  const states = await migrationStatus({ config: prodConfig(paths), paths });
  return states.filter(({ state }) => state === wanted).map(({ name }) => name);
}
