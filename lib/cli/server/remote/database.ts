import { databaseLocation } from "../../../db/engines/location.ts";
import { migrationStatus } from "../../../db/migrations/runner.ts";
import type { Paths } from "../../../system/paths.ts";
import { prodConfig } from "../prod-config.ts";

/** Where a release keeps its data, unless that is in Postgres. */
export function sqliteFile(paths: Paths): string | undefined {
  const location = databaseLocation({ config: prodConfig(paths), paths });
  return location.engine === "sqlite" ? location.file : undefined;
}

/** The migrations that a release has and the database lacks ("pending"), or the other way round ("unknown"). */
export async function migrationsThatAre(
  wanted: "pending" | "unknown",
  paths: Paths,
): Promise<string[]> {
  const states = await migrationStatus({ config: prodConfig(paths), paths });
  return states.filter(({ state }) => state === wanted).map(({ name }) => name);
}
