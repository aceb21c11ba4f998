import type { Statement } from "../engines/statement.ts";
import { cachedBySql } from "../engines/statement-cache.ts";
import type { Database } from "../store/store.ts";
import { settleCasts } from "./column-casts.ts";
import { keepFractions } from "./divisions.ts";
import { longListsForPostgres } from "./long-list.ts";
import { documentsIfPortable } from "./portable.ts";

export interface AdaptedStatement extends Statement {
  /** Whether a condition reads as true or false, instead of 1 or 0. */
  keepsBooleans?: boolean;
  /** Set on Postgres where the answer is known to follow from the data and the parameters alone. */
  isRepeatable?: boolean;
}

/** Of the functions that a portable statement may call, this is the only one that varies. */
const callsRandom = cachedBySql((sql) => /\brandom\b/i.test(sql));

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
  const settled = { sql: settleCasts(longListsForPostgres(sql), documents !== undefined), params };
  if (!documents) return { ...dialect.adapt(settled.sql, params), keepsBooleans: true };
  const adapted = dialect.adapt(keepFractions(settled, "postgres"), params, documents);
  return { sql: adapted.sql, params: adapted.params, isRepeatable: !callsRandom(written) };
}
