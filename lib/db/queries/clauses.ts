import { comma, comparison, type SqlNode, splitAt, wordAt } from "../engines/sql-tree.ts";
import type { MarkedNode } from "./marked-sql.ts";

// Just enough of SQL's grammar to cut a query into clauses, `order by` into terms, and
// conditions into what they compare.

/** A keyword such as `where`, `order` or the `on` of `on conflict`, and what follows it. */
export interface Clause {
  keyword: string;
  nodes: MarkedNode[];
}

const reserved = /^(select|where|having|limit|union|intersect|except|into|set|values|returning)$/;
/** Words that SQLite also takes for a column's name. */
const unreserved = /^(offset|window|fetch|for)$/;
/** A window's frame, or a view's `with no data`. */
const followsTerms = /^(rows|range|groups|with)$/;
const wantsOperand = /^([-+*/%,=<>|!]+|select|by|where|having|on|and|or|not|)$/;

/** Whether a group is a subquery. */
export const isQuery = ({ inside }: SqlNode): boolean =>
  inside !== undefined && /^(select|with|values|insert|update|delete)$/.test(wordAt(inside, 0));

function startsClause(nodes: MarkedNode[], index: number, current: string): boolean {
  const [previous, word] = [wordAt(nodes, index - 1), wordAt(nodes, index)];
  if (word === "from") return previous !== "distinct";
  if (word === "group" || word === "order") return wordAt(nodes, index + 1) === "by";
  if (word === "with") return index === 0 || current === "into";
  if (word === "on") return wordAt(nodes, index + 1) === "conflict";
  if (/^(insert|update|delete)$/.test(word)) return current === "" || current === "with";
  return reserved.test(word) || (unreserved.test(word) && !wantsOperand.test(previous));
}

export function clausesIn(nodes: MarkedNode[]): Clause[] {
  let clause: Clause = { keyword: "", nodes: [] };
  const clauses = [clause];
  for (const [index, node] of nodes.entries()) {
    if (!node.mark && !node.inside && startsClause(nodes, index, clause.keyword)) {
      clause = { keyword: node.word, nodes: [] };
      clauses.push(clause);
    } else if (node.word !== "by" || clause.nodes.length > 0) {
      clause.nodes.push(node);
    }
  }
  return clauses;
}

/** One term of `order by` or `group by`. */
export interface Term {
  nodes: MarkedNode[];
  /** What is sorted, without the direction and the like. */
  expression: MarkedNode[];
}

/** The terms at the start of `nodes`. */
export function termsIn(nodes: MarkedNode[]): Term[] {
  const end = nodes.findIndex(
    ({ word }, index) => followsTerms.test(word) && !wantsOperand.test(wordAt(nodes, index - 1)),
  );
  return splitAt(end === -1 ? nodes : nodes.slice(0, end), comma).map((term) => ({
    nodes: term,
    expression: splitAt(term, /^(asc|desc|nulls|collate|using)$/)[0] ?? [],
  }));
}

const endsCondition = /^(and|or|on|when|then|else|,)$/;
const compares = new RegExp(`${comparison.source}|^(i?like|is|in|between|and)$`);

/** The conditions, or the items of a list, in a run of nodes. Each `not` is left out. */
export function conditionsIn(nodes: MarkedNode[]): MarkedNode[][] {
  const conditions: MarkedNode[][] = [[]];
  let isInBetween = false;
  for (const node of nodes) {
    if (endsCondition.test(node.word) && !isInBetween) conditions.push([]);
    else if (node.word !== "not") conditions.at(-1)?.push(node);
    if (node.word === "between" || node.word === "and") isInBetween = node.word === "between";
  }
  return conditions;
}

/** The two sides of each comparison in a run of nodes. `a between b and c` is two of them. */
export function comparisonsIn(nodes: MarkedNode[]): [MarkedNode[], MarkedNode[]][] {
  return conditionsIn(nodes).flatMap((condition) => {
    const [left = [], ...rights] = splitAt(condition, compares);
    return rights.map((right): [MarkedNode[], MarkedNode[]] => [left, right]);
  });
}
