import { cachedBySql } from "../engines/statement-cache.ts";
import type { Database } from "../store/store.ts";

// A query that is given undefined or NaN runs with NULL in its place, and so finds nothing. That
// is usually a mistake, but some programs rely on it, so it is a warning and not an error.

const quietMs = 60_000;
const mostSqlCharacters = 300;

/** Undefined, NaN, or an invalid date. */
export const isMissing = (value: unknown): boolean =>
  value === undefined || Number.isNaN(value instanceof Date ? value.getTime() : value);

const warningsByDatabase = new WeakMap<Database, (key: string) => { quietUntil: number }>();

/** Logs at most once a minute for each place in each query. */
export function warnOfMissingValue(
  database: Database,
  statement: string,
  place: string,
  value: unknown,
): void {
  const warnings = warningsByDatabase.get(database) ?? cachedBySql(() => ({ quietUntil: 0 }));
  warningsByDatabase.set(database, warnings);
  // Lists of all lengths count as one query.
  const start = statement.slice(0, 10 * mostSqlCharacters);
  const sql = start.replace(/\?(, \?)+/g, "?").slice(0, mostSqlCharacters);
  const warning = warnings(`${place} ${sql}`);
  if (Date.now() < warning.quietUntil) return;

  warning.quietUntil = Date.now() + quietMs;
  database.sys.log.warn(
    { sql },
    `A query was given ${value} for ${place}. It is sent as NULL, which matches nothing. ` +
      "Check the value first, or use isNull() to find absent values.",
  );
}
