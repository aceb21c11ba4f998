import { Param, Placeholder } from "drizzle-orm";
import type { SQLiteSelectConfig } from "drizzle-orm/sqlite-core";
import { BothyError } from "../../schema/error.ts";

// A limit or an offset often comes straight from a URL, so it can be anything. The engines differ
// on what they make of an odd one, and Drizzle drops some. Here each gets one meaning.

type RowRange = Pick<SQLiteSelectConfig, "limit" | "offset">;

const noLimit = Number.MAX_SAFE_INTEGER;

/** A number of rows, or undefined for none: blank text, what is not a number, or a negative. */
function rowCount(value: unknown, clause: string): number | undefined {
  const text = String(value).trim();
  const count = text === "" ? Number.NaN : Math.min(Number(text), noLimit);
  if (Number.isNaN(count) || count < 0) return undefined;
  if (Number.isInteger(count)) return count;
  const message = `${clause}(${count}): the number of rows must be whole. Round it first.`;
  throw new BothyError("E_DB_QUERY", message);
}

function clauseValue(value: unknown, clause: string, none: number): RowRange["limit"] {
  if (value === undefined) return undefined;
  if (value instanceof Placeholder) {
    const encoder = { mapToDriverValue: (given: unknown) => rowCount(given, clause) ?? none };
    return new Param(value, encoder) as never;
  }
  const isSql = typeof value === "object" && value !== null && "getSQL" in value;
  return isSql ? (value as Placeholder) : rowCount(value, clause);
}

/** The limit and the offset to write. Where one is undefined, so is its clause. */
export function rowRangeOf(clauses: RowRange): RowRange {
  const limit = clauseValue(clauses.limit, "limit", noLimit);
  const offset = clauseValue(clauses.offset, "offset", 0) || undefined;
  // SQLite takes an offset only after a limit.
  return { limit: limit ?? (offset && noLimit), offset };
}
