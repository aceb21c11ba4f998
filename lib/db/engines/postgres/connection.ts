import pg from "pg";
import type { Connection, Params } from "../engine.ts";
import { changeValues } from "../row-values.ts";
import { mapKeywords } from "../sql-text.ts";
import { checkParamCount, fitsInt64 } from "../statement.ts";
import { cachedBySql } from "../statement-cache.ts";
import type { TripResult } from "./round-trip.ts";

/** Sends one query, through a pool or a transaction's own client. */
export type SendQuery = (query: pg.QueryConfig & { rowMode?: "array" }) => Promise<TripResult>;

/** The protocol counts parameters in 16 bits, and pg lets a larger count wrap around. */
const mostParams = 65_535;

const numberParams = cachedBySql((sql) => {
  let paramCount = 0;
  const nextParam = (): string => {
    paramCount++;
    return `$${paramCount}`;
  };
  return mapKeywords(sql, (part) => part.replace(/\?/g, nextParam));
});

export function queryOf(sql: string, params: Params): pg.QueryConfig {
  checkParamCount(params, mostParams, "Postgres");
  return { text: sql.includes("?") ? numberParams(sql) : sql, values: [...params] };
}

/** The types that can hold an integer past 2^53, which is left as its digits. */
const wideTypes: number[] = [pg.types.builtins.INT8, pg.types.builtins.NUMERIC];

// pg reads `bigint` and `numeric` as text. We want numbers, except for an integer past 2^53.
function parseWide(text: string): number | string {
  // Arithmetic can leave a whole number with zeros after its point.
  const digits = text.replace(/\.0+$/, "");
  return digits.includes(".") || Number.isSafeInteger(Number(digits)) ? Number(digits) : digits;
}

export const typeParsers: pg.CustomTypesConfig = {
  getTypeParser: (oid: number) =>
    wideTypes.includes(oid) ? parseWide : pg.types.getTypeParser(oid),
};

/** A result's rows, with a bigint wherever SQLite would give one. */
function withBigints({ rows, fields }: TripResult): TripResult["rows"] {
  function toBigint(value: unknown, key: string | number): unknown {
    if (typeof value !== "string" || !/^-?\d{16,19}$/.test(value)) return value;
    const field = typeof key === "number" ? fields[key] : fields.findLast((f) => f.name === key);
    const isInteger = wideTypes.includes(field?.dataTypeID ?? 0);
    return isInteger && fitsInt64(BigInt(value)) ? BigInt(value) : value;
  }
  // Several statements in one text are answered with a list of results, which has no `rows`.
  for (const row of rows ?? []) changeValues(row, toBigint);
  return rows;
}

// Statements go unnamed: a named one fails behind a pooler, and once a migration changes its table.
export const postgresConnection = (send: SendQuery): Connection => ({
  async all(sql, params = [], wide) {
    const result = await send(queryOf(sql, params));
    return wide ? withBigints(result) : result.rows;
  },
  async values(sql, params = [], wide) {
    const result = await send({ ...queryOf(sql, params), rowMode: "array" });
    return wide ? withBigints(result) : result.rows;
  },
  async run(sql, params = []) {
    const { rowCount } = await send(queryOf(sql, params));
    return rowCount ?? 0;
  },
});
