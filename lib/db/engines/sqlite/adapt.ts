import type { Params } from "../engine.ts";
import { mapKeywords } from "../sql-text.ts";
import { fitsInt64, type Statement } from "../statement.ts";
import { mostParams } from "./connection.ts";

function bound(value: unknown): unknown {
  // better-sqlite3 binds every number as a fraction, so that 2 would read as "2.0" in a text.
  if (typeof value === "number") return Number.isSafeInteger(value) ? BigInt(value) : value;
  if (typeof value === "boolean") return BigInt(value);
  // As a field would store it.
  if (typeof value === "bigint" && !fitsInt64(value)) return String(value);
  return value;
}

const longestUnpadded = 32;
const listOrParam = /\bin \((\?(?:, \?)*)\)|\?/gi;

/** Rounds up to one of four lengths between each power of two and the next. */
function paddedLength(length: number): number {
  const step = 2 ** (Math.floor(Math.log2(length)) - 2);
  return length <= longestUnpadded ? length : Math.ceil(length / step) * step;
}

/**
 * Each length of an `in` list is another statement, which is slow to compile and large to keep. So
 * a long list repeats its last value, up to a length that it shares with many others.
 */
function withPaddedLists(sql: string, given: Params): Statement {
  const params: unknown[] = [];
  let used = 0;
  function pad(match: string, list = "?"): string {
    const length = (list.length + 2) / "?, ".length;
    const padded = paddedLength(length);
    for (let index = 0; index < padded; index++) {
      params.push(given[used + Math.min(index, length - 1)]);
    }
    used += length;
    return padded === length ? match : `in (${"?, ".repeat(padded - 1)}?)`;
  }
  const padded = mapKeywords(sql, (part) => part.replace(listOrParam, pad));
  const fits = used === given.length && params.length <= mostParams;
  return fits ? { sql: padded, params } : { sql, params: given };
}

/** See `Dialect.adapt`. An app's SQL already has SQLite's meaning. */
export function adaptForSqlite(sql: string, values: Params): Statement {
  const params = values.map(bound);
  return params.length > longestUnpadded ? withPaddedLists(sql, params) : { sql, params };
}
