import { BothyError } from "../../schema/error.ts";
import type { Params } from "./engine.ts";

/** Some SQL, whole or in part, with the values of its `?` marks. */
export interface Statement {
  sql: string;
  params: Params;
}

/** A value, as a part for {@link composeSql}. */
export const param = (value: unknown): Statement => ({ sql: "?", params: [value] });

/**
 * Builds a statement from parts that carry their own parameters, so that nothing has to be counted
 * where a part is used twice. A part that is a string is SQL: a value must go through `param`.
 *
 * @example composeSql`select 1 from ${quote(table)} where id = ${param(id)}`
 */
export function composeSql(
  texts: TemplateStringsArray,
  ...parts: (Statement | string)[]
): Statement {
  let sql = texts[0] ?? "";
  const params: unknown[] = [];
  for (const [index, part] of parts.entries()) {
    if (typeof part === "string") {
      sql += part;
    } else {
      sql += part.sql;
      // Not `push(...)`: an app's query may have more parameters than a call can take.
      for (const value of part.params) params.push(value);
    }
    sql += texts[index + 1];
  }
  return { sql, params };
}

/** The parts as one, with commas between them. */
export const commaSeparated = (parts: Statement[]): Statement => ({
  sql: parts.map(({ sql }) => sql).join(", "),
  params: parts.flatMap(({ params }) => params),
});

/** Throws if a statement has more parameters than the engine takes. */
export function checkParamCount(params: Params, most: number, engine: string): void {
  if (params.length <= most) return;
  const message =
    `This statement has ${params.length} parameters, and ${engine} takes at most ${most}. ` +
    "Send a long list or many rows in parts, inside transact if they belong together.";
  throw new BothyError("E_DB_QUERY", message);
}

/** Whether SQLite can hold this integer, and Postgres in a `bigint`. */
export const fitsInt64 = (value: bigint): boolean => BigInt.asIntN(64, value) === value;
