import type { Paths } from "../../system/paths.ts";
import type { Connection } from "../engines/engine.ts";
import { databaseLocation, type Located, openEngine, wouldBeCreated } from "../engines/location.ts";
import { type Migration, shippedMigrations } from "./files.ts";

// Compares the migrations that a release ships with those that a database has had.

export interface MigrationState {
  name: string;
  /** "changed": edited since it was applied. "unknown": applied, but not in this release. */
  state: "applied" | "pending" | "changed" | "unknown";
  appliedAt?: Date;
}

interface AppliedMigration {
  name: string;
  checksum: string;
  applied_at: number;
}

export const migrationsTable = "_bothy_migrations";

export async function recordApplied(connection: Connection, migration: Migration): Promise<void> {
  await connection.run(
    "insert into _bothy_migrations (name, checksum, applied_at) values (?, ?, ?)",
    [migration.name, migration.checksum, Date.now()],
  );
}

function statesOf(shipped: Migration[], applied: AppliedMigration[]): MigrationState[] {
  const names = new Set([...shipped, ...applied].map(({ name }) => name));
  return [...names].sort().map((name) => {
    const record = applied.find((each) => each.name === name);
    if (!record) return { name, state: "pending" };

    const appliedAt = new Date(record.applied_at);
    const file = shipped.find((each) => each.name === name);
    if (!file) return { name, state: "unknown", appliedAt };
    return { name, state: file.checksum === record.checksum ? "applied" : "changed", appliedAt };
  });
}

/** Each migration that is shipped or applied, in a database that has the library's tables. */
export const migrationStatesIn = async (
  connection: Connection,
  shipped: Migration[],
): Promise<MigrationState[]> =>
  statesOf(shipped, await connection.all("select * from _bothy_migrations"));

/** Each migration that is shipped or applied. It changes nothing, and needs no running system. */
export async function migrationStatus(
  sys: Located & { paths: Pick<Paths, "migrations"> },
): Promise<MigrationState[]> {
  const location = databaseLocation(sys);
  const shipped = shippedMigrations(sys.paths.migrations, location.engine);
  if (wouldBeCreated(location)) return statesOf(shipped, []);

  const { dialect, reader, close } = await openEngine(location);
  try {
    const tables = await dialect.describe(reader);
    if (!tables.has(migrationsTable)) return statesOf(shipped, []);
    return await migrationStatesIn(reader, shipped);
  } finally {
    await close();
  }
}
