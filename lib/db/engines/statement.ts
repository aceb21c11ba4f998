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
