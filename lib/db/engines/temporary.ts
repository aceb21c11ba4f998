import { mkdtemp, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { isPostgresUrl } from "./location.ts";

export interface TemporaryDatabase {
  /** A value for `DATABASE_URL`. */
  url: string;
  drop(): Promise<void>;
}

/**
 * An empty database for a test: a new schema where `serverUrl` names a Postgres database, and
 * otherwise a new SQLite file.
 */
export async function temporaryDatabase(
  serverUrl = process.env.DATABASE_URL,
): Promise<TemporaryDatabase> {
  if (serverUrl && isPostgresUrl(serverUrl)) {
    const { temporarySchema } = await import("./postgres/temporary-schema.ts");
    return temporarySchema(serverUrl);
  }
  const folder = await mkdtemp(join(tmpdir(), "bothy-db-"));
  return { url: join(folder, "test.db"), drop: () => rm(folder, { recursive: true, force: true }) };
}
