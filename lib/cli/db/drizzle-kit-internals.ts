// All that we assume about drizzle-kit beyond what it documents. Each assumption has a test in
// drizzle-kit-internals.test.ts: run those before allowing another version.
//
// drizzle-kit documents only its command line, which keeps snapshots on disk and asks its own
// questions. So we call the functions in "drizzle-kit/api", and edit the SQL that they return. The
// snapshots pass from one of its functions to the next: we neither read nor store them.

/** Loaded on first use, because it is large and most commands never write a migration. */
const loadKit = () => import("drizzle-kit/api");

/**
 * Returns the SQL from one set of Drizzle tables to another.
 *
 * Assumes that the result is a list of single statements, and that drizzle-kit asks nothing unless
 * tables, or the columns of one table, are both added and removed. The caller must not do both.
 */
export async function diffSqliteTables(
  from: Record<string, unknown>,
  to: Record<string, unknown>,
): Promise<string[]> {
  const kit = await loadKit();
  return kit.generateSQLiteMigration(
    await kit.generateSQLiteDrizzleJson(from),
    await kit.generateSQLiteDrizzleJson(to),
  );
}

/** Like {@link diffSqliteTables}, with the same assumptions. */
export async function diffPostgresTables(
  from: Record<string, unknown>,
  to: Record<string, unknown>,
): Promise<string[]> {
  const kit = await loadKit();
  return kit.generateMigration(kit.generateDrizzleJson(from), kit.generateDrizzleJson(to));
}

/** Assumes that the pragmas around the rebuild of an SQLite table are statements of their own. */
export const isPragma = (statement: string): boolean => statement.startsWith("PRAGMA");

/** Assumes that the target of a Postgres foreign key is the only name that is given a schema. */
export const withoutPublicSchema = (statement: string): string =>
  statement.replace('REFERENCES "public".', "REFERENCES ");
