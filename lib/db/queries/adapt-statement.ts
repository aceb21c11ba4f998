import type { Statement } from "../engines/statement.ts";
import type { Database } from "../store/store.ts";
import { settleCasts } from "./column-casts.ts";
import { keepFractions } from "./divisions.ts";
import { documentsIfPortable } from "./portable.ts";

export interface AdaptedStatement extends Statement {
  /** Whether a condition reads as true or false, instead of 1 or 0. */
  keepsBooleans?: boolean;
}

/**
 * A statement from `ctx.db`, as its engine must get it. `written` is the app's own SQL, to which
 * `asOf` may have added.
 */
export function adaptStatement(
  { engine: { dialect }, sys }: Database,
  { sql, params }: Statement,
  written: string,
): AdaptedStatement {
  if (dialect.name === "sqlite") {
    const settled = { sql: settleCasts(sql, false), params };
    return dialect.adapt(keepFractions(settled, "sqlite"), params);
  }
  const documents = documentsIfPortable(written, sys.schema);
  const settled = { sql: settleCasts(sql, documents !== undefined), params };
  if (!documents) return { ...dialect.adapt(settled.sql, params), keepsBooleans: true };
  return dialect.adapt(keepFractions(settled, "postgres"), params, documents);
}
