// The SQLite side of writing a migration.
import * as sqliteCore from "drizzle-orm/sqlite-core";
import type { Kind } from "../../db/engines/engine.ts";
import { quote } from "../../db/engines/sql-text.ts";
import { sqliteDialect } from "../../db/engines/sqlite/dialect.ts";
import type { Layout } from "../../db/migrations/layout.ts";
import { diffSqliteTables, isPragma } from "./drizzle-kit-internals.ts";
import { drizzleTables } from "./drizzle-tables.ts";
import { type ColumnConversion, findConversions } from "./layout-diff.ts";
import type { SqlWriter } from "./sql-writer.ts";

/** How to tell that a value has been converted to some kind. */
interface SqliteKindCheck {
  /** What SQLite's `typeof` says of such a value. */
  storageClass: "integer" | "real" | "text";
  /** Makes the SQL condition that the value must meet, where its storage class is not enough. */
  condition?(column: string): string;
}

/** Null for a kind that any value converts to. */
const kindChecks: Record<Kind, SqliteKindCheck | null> = {
  text: null,
  int: { storageClass: "integer" },
  float: { storageClass: "real" },
  boolean: { storageClass: "integer", condition: (column) => `${column} IN (0, 1)` },
  date: { storageClass: "integer" },
  bigint: { storageClass: "integer" },
  set: {
    storageClass: "text",
    condition: (column) => `json_valid(${column}) AND ${column} LIKE '[%'`,
  },
  json: { storageClass: "text", condition: (column) => `json_valid(${column})` },
};

/**
 * SQLite keeps a value that it cannot convert, where Postgres fails. Returns SQL that casts each
 * value that loses nothing by it, and then fails if any other is left.
 */
function conversionGuard({ table, column, newKind }: ColumnConversion): string | undefined {
  const check = kindChecks[newKind];
  if (!check) return undefined;

  const { storageClass } = check;
  const value = quote(column);
  const cast = `CAST(${value} AS ${storageClass})`;
  const isValid = check.condition?.(value) ?? `typeof(${value}) = '${storageClass}'`;
  // SQLite has no statement that raises an error, but it reports the name of a broken constraint.
  const message = `every ${table}.${column} must be a valid ${newKind}`;
  return [
    `UPDATE ${quote(table)} SET ${value} = ${cast} ` +
      `WHERE typeof(${value}) <> '${storageClass}' AND ${cast} = ${value};`,
    `CREATE TEMP TABLE converted (ok CONSTRAINT "${message}" CHECK (ok));`,
    `INSERT INTO converted SELECT DISTINCT ${isValid} ` +
      `FROM ${quote(table)} WHERE ${value} IS NOT NULL;`,
    "DROP TABLE converted;",
  ].join("\n");
}

const tablesOf = (layout: Layout) =>
  drizzleTables(layout, sqliteDialect, { ...sqliteCore, table: sqliteCore.sqliteTable });

export const sqliteWriter: SqlWriter = {
  defaultBlocksConversion: false,

  async statementsBetween(from, to) {
    const statements = await diffSqliteTables(tablesOf(from), tablesOf(to));
    const guards = findConversions(from, to).map(conversionGuard);
    return [
      // The runner turns foreign keys off itself, before the transaction, where that has an effect.
      ...statements.filter((statement) => !isPragma(statement)),
      ...guards.filter((guard) => guard !== undefined),
    ];
  },
};
