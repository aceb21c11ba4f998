import { Column, getTableName } from "drizzle-orm";
import { BothyError } from "../../schema/error.ts";
import { allNodes, comma, namesIn, splitAt } from "../engines/sql-tree.ts";
import { comparisonsIn, conditionsIn } from "./clauses.ts";
import type { MarkedNode, MarkedSql } from "./marked-sql.ts";
import {
  outwardFrom,
  type Select,
  type Source,
  type Stretch,
  tableKeyOf,
} from "./query-outline.ts";
import { isLoose } from "./selections.ts";

// In a select list with no join, Drizzle by itself writes a column without its table. So where a
// subquery reads the outer table under another name, apps use the table's columns for either row:
//
//   (select sum(${book.pages}) from ${book} b where b.name = ${book.name})
//
// The first is from `b`, and the second from the outer row. This tells them apart.

const holds = (nodes: MarkedNode[], node: MarkedNode): boolean => allNodes(nodes).includes(node);

/** The names of the columns that some SQL plainly takes from a source. */
function columnsFrom(source: Source, nodes: MarkedNode[] = []): string[] {
  return allNodes(nodes).flatMap((node) => {
    const [name = "", table] = namesIn(node).reverse();
    if (
      node.mark instanceof Column &&
      getTableName(node.mark.table).toLowerCase() !== source.name
    ) {
      return [];
    }
    return (table ? table === source.name : source.columns?.has(name)) ? name : [];
  });
}

/** Whether a column is compared with one of a source's, or combined with its namesake there. */
function isSetAgainst(source: Source, node: MarkedNode, { nodes, clause }: Stretch): boolean {
  const condition = conditionsIn(nodes).find((condition) => condition.includes(node));
  if (columnsFrom(source, condition).includes(namesIn(node).at(-1) ?? "")) return true;
  const runs = [clause.nodes, ...allNodes(clause.nodes).map(({ inside }) => inside ?? [])];
  const faces = (side: MarkedNode[], other: MarkedNode[]): boolean =>
    holds(side, node) && columnsFrom(source, other).length > 0;
  return runs.flatMap(comparisonsIn).some(([a, b]) => faces(a, b) || faces(b, a));
}

/** The subquery's source that a column of the `owner`'s table stands for, if there is one. */
export function innerSourceMeant(
  node: MarkedNode,
  stretch: Stretch,
  owner: Select,
  mentions: MarkedSql["mentions"],
): Source | undefined {
  const column = node.mark as Column;
  if (owner === stretch.select || !isLoose(column)) return undefined;
  const selects = outwardFrom(stretch.select);
  const nearer = selects.slice(0, selects.indexOf(owner)).flatMap(({ sources }) => sources);
  const inner = nearer.find(({ table }) => table === tableKeyOf(column.table));
  const isOuterTable = getTableName(column.table).toLowerCase() === inner?.table?.split(".").at(-1);
  if (!inner || !isOuterTable) return undefined;

  const { clause, select } = stretch;
  const isListed = select.sources.includes(inner) && /^(select|order|group)$/.test(clause.keyword);
  const item = splitAt(clause.nodes, comma).find((item) => holds(item, node));
  if (isListed && columnsFrom(inner, item).length === 0) return inner;

  // An app that has made the name with `alias()` has the alias's own columns for the inner row.
  const tables = mentions.map((mention) => (mention instanceof Column ? mention.table : mention));
  const isMadeByAlias = tables.some((table) => getTableName(table).toLowerCase() === inner.name);
  if (isMadeByAlias || isSetAgainst(inner, node, stretch)) return undefined;
  const table = getTableName(column.table);
  const message =
    `In a subquery that reads ${table} as ${inner.name}, ${node.text} could be from its row or ` +
    `from the outer one. Use const ${inner.name} = alias(${table}, "${inner.name}") and its columns.`;
  throw new BothyError("E_DB_QUERY", message);
}
