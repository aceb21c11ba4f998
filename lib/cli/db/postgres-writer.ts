// The Postgres side of writing a migration.
import * as pgCore from "drizzle-orm/pg-core";
import { postgresDialect } from "../../db/engines/postgres/dialect.ts";
import type { Layout } from "../../db/migrations/layout.ts";
import { diffPostgresTables, withoutPublicSchema } from "./drizzle-kit-internals.ts";
import { type DrizzleBuilders, drizzleTables } from "./drizzle-tables.ts";
import type { SqlWriter } from "./sql-writer.ts";

const builders = { ...pgCore, table: pgCore.pgTable } as unknown as DrizzleBuilders;

const tablesOf = (layout: Layout) => drizzleTables(layout, postgresDialect, builders);

export const postgresWriter: SqlWriter = {
  async statementsBetween(from, to) {
    const statements = await diffPostgresTables(tablesOf(from), tablesOf(to));
    // The tables are in whichever schema the connection uses.
    return statements.map(withoutPublicSchema);
  },
};
