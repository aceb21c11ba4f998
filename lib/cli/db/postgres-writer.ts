// The Postgres side of writing a migration.
import * as pgCore from "drizzle-orm/pg-core";
import type { Kind } from "../../db/engines/engine.ts";
import { postgresDialect } from "../../db/engines/postgres/dialect.ts";
import { quote } from "../../db/engines/sql-text.ts";
import type { Layout } from "../../db/migrations/layout.ts";
import {
  changesTypeOf,
  diffPostgresTables,
  withNewType,
  withoutPublicSchema,
} from "./drizzle-kit-internals.ts";
import { type DrizzleBuilders, drizzleTables } from "./drizzle-tables.ts";
import { type ColumnConversion, findConversions } from "./layout-diff.ts";
import type { SqlWriter } from "./sql-writer.ts";

/**
 * The cast from each kind to text. A conversion goes by way of text, which converts to anything,
 * and fails where a direct cast would round.
 */
const castsToText: Record<Kind, string> = {
  text: "::text",
  int: "::text",
  float: "::text",
  // As 1 or 0, like SQLite, and not as "true" or "false".
  boolean: "::int::text",
  date: "::text",
  bigint: "::text",
  set: "::text",
  json: "::text",
};

/**
 * Makes an SQL expression that fails unless a column's value is valid for the kind. Null for a
 * kind whose cast is check enough, which that of a kind stored as text is not.
 */
const kindChecks: Record<Kind, ((column: string) => string) | null> = {
  text: null,
  int: null,
  float: null,
  boolean: null,
  date: null,
  bigint: null,
  set: (column) => `json_array_length(${column}::json)`,
  json: (column) => `${column}::json`,
};

function conversionGuard({ table, column, newKind }: ColumnConversion): string | undefined {
  const check = kindChecks[newKind];
  if (!check) return undefined;
  return [
    `-- Fails unless every ${table}.${column} is a valid ${newKind}.`,
    `SELECT count(${check(quote(column))}) FROM ${quote(table)};`,
  ].join("\n");
}

/** Adds the cast, which drizzle-kit leaves out, to the statement that changes a column's type. */
function withCast(statement: string, { column, oldKind, newKind }: ColumnConversion): string {
  const type = postgresDialect.types[newKind];
  return withNewType(statement, `${type} USING ${quote(column)}${castsToText[oldKind]}::${type}`);
}

const builders = { ...pgCore, table: pgCore.pgTable } as unknown as DrizzleBuilders;

const tablesOf = (layout: Layout) => drizzleTables(layout, postgresDialect, builders);

export const postgresWriter: SqlWriter = {
  defaultBlocksConversion: true,

  async statementsBetween(from, to) {
    const conversions = findConversions(from, to);
    const statements: string[] = [];
    for (const statement of await diffPostgresTables(tablesOf(from), tablesOf(to))) {
      const conversion = conversions.find(({ table, column }) =>
        changesTypeOf(statement, table, column),
      );
      if (conversion) {
        statements.push(withCast(statement, conversion));
      } else {
        // The tables are in whichever schema the connection uses.
        statements.push(withoutPublicSchema(statement));
      }
    }

    const guards = conversions.map(conversionGuard).filter((guard) => guard !== undefined);
    return [...statements, ...guards];
  },
};
