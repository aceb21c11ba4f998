import { allNodes, comma, namesIn, splitAt, wordAt } from "../engines/sql-tree.ts";
import { comparisonsIn, isQuery } from "./clauses.ts";
import { ambiguity, type Resolved } from "./column-names.ts";
import type { MarkedNode } from "./marked-sql.ts";
import type { Stretch } from "./query-outline.ts";

// Where a subquery reads the same table as the select around it, each of the table's columns means
// the subquery's own row. That is right for `(select max(pages) from book)`. But to compare a
// column with itself, or the id with another column, makes sense only if one side is the outer row,
// and nothing says which.

type Pair = [MarkedNode[], MarkedNode[]];

/** `(a, b) > (c, d)` compares `a` with `c`, and `b` with `d`. */
function itemByItem([left, right]: Pair): Pair[] {
  const itemsOf = ([row, more]: MarkedNode[]): MarkedNode[][] =>
    row?.inside && !more && !isQuery(row) ? splitAt(row.inside, comma) : [];
  const [lefts, rights] = [itemsOf(left), itemsOf(right)];
  if (lefts.length < 2) return [[left, right]];
  return lefts.map((item, index) => [item, rights[index] ?? []]);
}

/** Each `a - a`, which measures one row against another as a comparison does. */
function differencesIn(nodes: MarkedNode[]): Pair[] {
  return nodes.flatMap((node, index): Pair[] => {
    const other = nodes[index + 2];
    if (wordAt(nodes, index + 1) !== "-" || other?.word !== node.word) return [];
    const isPart =
      /^[-*/%]$/.test(wordAt(nodes, index - 1)) || /^[*/%]$/.test(wordAt(nodes, index + 3));
    return isPart || node.inside ? [] : [[[node], [other]]];
  });
}

export function refuseSelfComparison(
  { nodes }: Stretch,
  resolved: Map<MarkedNode, Resolved>,
): void {
  function onlyColumn(side: MarkedNode[]): MarkedNode | undefined {
    const columns = allNodes(side).filter((node) => resolved.has(node));
    return columns.length === 1 && !side.some(isQuery) ? columns[0] : undefined;
  }

  for (const sides of [...comparisonsIn(nodes).flatMap(itemByItem), ...differencesIn(nodes)]) {
    const [left, right] = sides.map(onlyColumn);
    const { source, hidden } = (left && resolved.get(left)) ?? {};
    if (!left || !right || !hidden || resolved.get(right)?.source !== source) continue;

    const names = [namesIn(left).at(-1), namesIn(right).at(-1)];
    if (names[0] !== names[1] && !names.includes("id")) continue;
    const table = hidden.nameNode?.text.replaceAll('"', "");
    const advice =
      source?.name === hidden.name && !hidden.query
        ? `Give the subquery's table another name: const other = alias(${table}, "other").`
        : "Build the inner subquery apart, with another name and fields of its own.";
    throw ambiguity(
      `A subquery compares ${left.text} with ${right.text}, but both it and the select around it ` +
        `have those columns, so both would be from the subquery's row. ${advice}`,
    );
  }
}
