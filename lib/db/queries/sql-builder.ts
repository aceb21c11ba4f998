import { type SQL, sql } from "drizzle-orm";
import { SQLiteAsyncDialect, type SQLiteSelectConfig } from "drizzle-orm/sqlite-core";
import { type OrderTerm, orderedColumn } from "./drizzle-internals.ts";

/** The engines disagree on where NULL sorts. Here it counts as less than every value. */
function withNullOrder(term: OrderTerm): OrderTerm {
  const ordered = orderedColumn(term);
  if (!ordered || ordered.column.notNull) return term;
  return ordered.descending ? sql`${term} nulls last` : sql`${term} nulls first`;
}

class SqlBuilder extends SQLiteAsyncDialect {
  override buildSelectQuery(config: SQLiteSelectConfig): SQL {
    const orderBy = config.orderBy?.map(withNullOrder) as SQLiteSelectConfig["orderBy"];
    // SQLite takes an offset only after a limit.
    const limit = config.limit ?? (config.offset ? Number.MAX_SAFE_INTEGER : undefined);
    return super.buildSelectQuery({ ...config, orderBy, limit });
  }
}

/**
 * Turns Drizzle's builders into SQL. It is Drizzle's "dialect" for SQLite, adjusted so that a
 * select means the same on both engines.
 */
export const sqlBuilder = new SqlBuilder();
