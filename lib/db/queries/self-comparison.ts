import { allNodes, comparison, namesIn, splitAt } from "../engines/sql-tree.ts";
import { isQuery } from "./clauses.ts";
import { ambiguity, type Resolved } from "./column-names.ts";
import type { MarkedNode } from "./marked-sql.ts";
import type { Stretch } from "./query-outline.ts";

// Where a subquery reads the same table as the select around it, each of the table's columns means
// the subquery's own row. That is right for `(select max(pages) from book)`. But to compare a
// column with itself, or the id with another column, makes sense only if one side is the outer row,
// and nothing says which.

const compares = new RegExp(`${comparison.source}|^(i?like|is)$`);
const betweenConditions = /^(and|or|not|on|when|then|else|,)$/;

export function refuseSelfComparison(
  { nodes }: Stretch,
  resolved: Map<MarkedNode, Resolved>,
): void {
  function onlyColumn(side: MarkedNode[] = []): MarkedNode | undefined {
    const columns = allNodes(side).filter((node) => resolved.has(node));
    return columns.length === 1 && !side.some(isQuery) ? columns[0] : undefined;
  }

  for (const condition of splitAt(nodes, betweenConditions)) {
    const sides = splitAt(condition, compares);
    const [left, right] = sides.length === 2 ? sides.map(onlyColumn) : [];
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
