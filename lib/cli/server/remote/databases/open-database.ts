import { databaseLocation } from "../../../../db/engines/location.ts";
import type { Paths } from "../../../../system/paths.ts";
import { prodConfig } from "../../prod-config.ts";
import type { ServerDatabase } from "./server-database.ts";

/** Returns a release's database. It holds nothing open between calls, so it needs no closing. */
export async function databaseOf(paths: Paths): Promise<ServerDatabase> {
  const config = prodConfig(paths);
  const location = databaseLocation({ config, paths });
  if (location.engine === "sqlite") {
    const { sqliteDatabase } = await import("./sqlite.ts");
    return sqliteDatabase(location.file);
  }
  const { postgresDatabase } = await import("./postgres/database.ts");
  return postgresDatabase({
    url: location.url,
    directUrl: config.BACKUP_DATABASE_URL,
    migrationsFolder: paths.migrations,
  });
}
