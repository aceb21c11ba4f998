import type { DocInfo } from "../documents/doc-info.ts";
import type { EngineName } from "../engines/engine.ts";
import { quote } from "../engines/sql-text.ts";
import { parseSql, printSql, wordAt } from "../engines/sql-tree.ts";
import { commaSeparated, composeSql, type Statement } from "../engines/statement.ts";
import { cachedBySql } from "../engines/statement-cache.ts";
import { widenGroups } from "./widen-groups.ts";

// Gives any statement other rows for a table, by putting a `with` clause in front of it. The clause
// has the table's name, and so takes its place wherever the statement reads it:
//
//   with "user" as (the other rows) select … from "user"

/** A document, and the select that stands in for its table. */
export type Shadow = [info: DocInfo, rows: Statement];

export const withItem = ([{ name }, rows]: Shadow): Statement =>
  composeSql`${quote(name)} as not materialized (${rows})`;

/** The text that goes before our list, and after it. */
const textAround = cachedBySql((sql): [string, string] => {
  const nodes = /\b(with|explain)\b/i.test(sql) ? parseSql(sql) : [];
  const start =
    wordAt(nodes, 0) === "explain"
      ? nodes.findIndex(({ word }) => /^(with|select|values)$/.test(word))
      : 0;
  // A statement has only one `with`, so where it has its own, our tables join that list.
  const hasOwn = wordAt(nodes, start) === "with";
  const keywordCount = wordAt(nodes, start + 1) === "recursive" ? 2 : 1;
  const head = printSql(nodes.slice(0, start + (hasOwn ? keywordCount : 0))).texts.join("?");
  const rest = sql.slice(head.length);
  return hasOwn ? [`${head} `, `, ${rest}`] : [`${head} with `.trimStart(), ` ${rest}`];
});

export function withShadows(
  shadows: Shadow[],
  { sql, params }: Statement,
  engine: EngineName,
): Statement {
  const docs = shadows.map(([info]) => info);
  const [head, rest] = textAround(engine === "postgres" ? widenGroups(sql, docs) : sql);
  return composeSql`${head}${commaSeparated(shadows.map(withItem))}${{ sql: rest, params }}`;
}
