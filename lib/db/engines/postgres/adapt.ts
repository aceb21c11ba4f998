import type { Params } from "../engine.ts";
import { parseSql, printSql } from "../sql-tree.ts";
import type { Statement } from "../statement.ts";
import { cachedBySql } from "../statement-cache.ts";
import { adaptExpressions } from "./adapt-expressions.ts";
import { markParams, type ParamPlace, suffixFor } from "./param-types.ts";

/** An app's SQL as Postgres needs it, cut at its parameters, whose types depend on their values. */
interface SqlTemplate {
  texts: string[];
  places: ParamPlace[];
  /** Whether an expression in one clause may have to be known again in another. */
  matchesExpressions: boolean;
}

/** Drizzle writes `on conflict ("user"."email")`, and Postgres takes no table's name there. */
const unqualifyConflictTarget = (sql: string): string =>
  sql.replace(/ on conflict \("[^)]*\)/, (target) => target.replace(/"\w+"\./g, ""));

const templateOf = cachedBySql((sql): SqlTemplate => {
  const nodes = parseSql<ParamPlace>(unqualifyConflictTarget(sql));
  markParams(nodes);
  // A second collation would clash with one that the app has chosen.
  adaptExpressions(nodes, { collates: !/\bcollate\s+(?!"C")/i.test(sql) });
  const { texts, params } = printSql(nodes);
  return {
    texts,
    places: params.map(({ mark }) => mark as ParamPlace),
    matchesExpressions: /\b(group\s+by|distinct)\b/i.test(sql),
  };
});

/** See `Dialect.adapt`. */
export function adaptForPostgres(sql: string, values: Params): Statement {
  const { texts, places, matchesExpressions } = templateOf(sql);
  // Postgres says what is wrong with such a statement.
  if (places.length !== values.length) return { sql, params: values };

  const params: unknown[] = [];
  // Postgres does not take `select n / $1 … group by n / $2` for one expression, whatever the
  // values, so a value that is used again in the same way keeps its number.
  const numbers = matchesExpressions ? new Map<string, number>() : undefined;
  let text = texts[0] ?? "";
  for (const [index, place] of places.entries()) {
    const value = values[index];
    const suffix = suffixFor(value, place);
    const isPlain = value === null ? place.typedBy : typeof value !== "object";
    const key = numbers && isPlain && `${suffix || place.typedBy} ${typeof value} ${String(value)}`;
    let number = key ? numbers.get(key) : undefined;
    if (number === undefined) {
      number = params.push(typeof value === "boolean" ? Number(value) : value);
      if (key) numbers.set(key, number);
    }
    text += `$${number}${suffix}${texts[index + 1]}`;
  }
  return { sql: text, params };
}
