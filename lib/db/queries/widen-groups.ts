import type { DocInfo } from "../documents/doc-info.ts";
import { quote } from "../engines/sql-text.ts";
import { namesIn, parseSql, printSql, type SqlNode, surround } from "../engines/sql-tree.ts";
import { termsIn } from "./clauses.ts";
import { outline, type Select } from "./query-outline.ts";

// Postgres lets a query that groups by a table's id select the table's other columns, but only
// where the id is a primary key, and a `with` clause in the table's place has none. So there,
//
//   group by "user"."id"   becomes   group by "user"."id", "user"."email", …
//
// which leaves the groups as they are.

/** If a term of `group by` is a document's id, the SQL to add for its other columns. */
function otherColumns(term: SqlNode[], select: Select, docs: DocInfo[]): string {
  const [first] = term;
  if (term.length === 1 && first?.word === "(")
    return otherColumns(first.inside ?? [], select, docs);
  const { outputs, sources } = select;
  // As in `group by 1`, or by a name from the select list. A column would go before such a name.
  const [name, qualified] = namesIn(first);
  const isColumn = docs.some(({ fields }) =>
    fields.some((each) => each.name.toLowerCase() === name),
  );
  const byName = name && !qualified && !isColumn && outputs.find((each) => each.name === name);
  const output = term.length === 1 && (byName || outputs[Number(first?.text) - 1]);
  const [node, more] = output ? output.expression : term;
  const [column, sourceName] = namesIn(node).reverse();
  if (more || column !== "id") return "";

  const [source, another] = sources.filter(({ name }) => !sourceName || name === sourceName);
  const info = docs.find(({ name }) => name.toLowerCase() === source?.table);
  if (!info || another) return "";
  const [_id, ...others] = info.fields;
  return others.map(({ name }) => `, ${source?.nameNode?.text}.${quote(name)}`).join("");
}

/** Adds a document's other fields wherever a query groups by its id. */
export function widenGroups(sql: string, docs: DocInfo[]): string {
  if (!/\bgroup\s+by\b/i.test(sql)) return sql;
  const statement = parseSql<never>(sql);
  for (const { nodes, clause, select } of outline({ nodes: statement, mentions: [] })) {
    if (clause.keyword !== "group" || nodes !== clause.nodes) continue;
    for (const term of termsIn(nodes)) {
      surround(term.nodes, "", otherColumns(term.nodes, select, docs));
    }
  }
  return printSql(statement).texts.join("?");
}
