import type { Params, TableFields } from "../engine.ts";
import { mapKeywords } from "../sql-text.ts";
import { allNodes, namesIn, parseSql, printSql, wordAt } from "../sql-tree.ts";
import type { Statement } from "../statement.ts";
import { cachedBySql } from "../statement-cache.ts";
import { adaptExpressions } from "./adapt-expressions.ts";
import { markParams, type ParamPlace, suffixFor } from "./param-types.ts";

/** An app's SQL as Postgres needs it, cut at its parameters, whose types depend on their values. */
interface SqlTemplate {
  texts: string[];
  places: ParamPlace[];
  aliases: Set<string>;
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
  adaptExpressions(nodes, !/\bcollate\s+(?!"C")/i.test(sql));
  const { texts, params } = printSql(nodes);
  const afterAs = allNodes(nodes).filter((_, index, all) => wordAt(all, index - 1) === "as");
  return {
    texts,
    aliases: new Set(afterAs.flatMap(namesIn)),
    places: params.map(({ mark }) => mark as ParamPlace),
    matchesExpressions: /\b(group\s+by|distinct)\b/i.test(sql),
  };
});

/** All that is changed in a statement that was written for Postgres. */
const barelyAdapted = cachedBySql((sql) =>
  mapKeywords(unqualifyConflictTarget(sql), (part) => part.replace(/\blike\b/gi, "ilike")),
);

/** Postgres takes 1 and 0 for an integer and for a boolean alike. */
const bound = (value: unknown): unknown => (typeof value === "boolean" ? Number(value) : value);

/** See `Dialect.adapt`. */
export function adaptForPostgres(
  sql: string,
  values: Params,
  documents?: TableFields[],
): Statement {
  if (!documents) return { sql: barelyAdapted(sql), params: values.map(bound) };
  const { texts, places, aliases, matchesExpressions } = templateOf(sql);
  // Postgres says what is wrong with such a statement.
  if (places.length !== values.length) return { sql, params: values };

  const params: unknown[] = [];
  // Postgres does not take `select n / $1 … group by n / $2` for one expression, whatever the
  // values, so a value that is used again with the same type keeps its number.
  const numbers = matchesExpressions ? new Map<string, number>() : undefined;
  let text = texts[0] ?? "";
  for (const [index, place] of places.entries()) {
    const value = values[index];
    const suffix = suffixFor(value, place, { documents, aliases });
    const isPlain = value === null ? place.typedBy : typeof value !== "object";
    const type = suffix.startsWith("::") ? suffix : (place.typedBy ?? `in ${place.within}`);
    const key = numbers && isPlain && `${type} ${typeof value} ${String(value)}`;
    let number = key ? numbers.get(key) : undefined;
    if (number === undefined) {
      number = params.push(bound(value));
      if (key) numbers.set(key, number);
    }
    text += `$${number}${suffix}${texts[index + 1]}`;
  }
  return { sql: text, params };
}
