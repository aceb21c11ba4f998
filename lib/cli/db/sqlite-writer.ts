// The SQLite side of writing a migration.
import * as sqliteCore from "drizzle-orm/sqlite-core";
import { sqliteDialect } from "../../db/engines/sqlite/dialect.ts";
import type { Layout } from "../../db/migrations/layout.ts";
import { diffSqliteTables, isPragma } from "./drizzle-kit-internals.ts";
import { drizzleTables } from "./drizzle-tables.ts";
import type { SqlWriter } from "./sql-writer.ts";

const tablesOf = (layout: Layout) =>
  drizzleTables(layout, sqliteDialect, { ...sqliteCore, table: sqliteCore.sqliteTable });

export const sqliteWriter: SqlWriter = {
  async statementsBetween(from, to) {
    const statements = await diffSqliteTables(tablesOf(from), tablesOf(to));
    // The runner turns foreign keys off itself, before the transaction, where that has an effect.
    return statements.filter((statement) => !isPragma(statement));
  },
};
