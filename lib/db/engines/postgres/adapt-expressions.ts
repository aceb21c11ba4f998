import {
  allNodes,
  branchesOf,
  comma,
  isName,
  type SqlNode,
  splitAt,
  surround,
  wordAt,
} from "../sql-tree.ts";

// Where both engines take an expression and give different answers, this gives Postgres's the
// meaning that it has on SQLite.

/** Text compares by code point and only ASCII letters have a case, whatever the server's locale. */
const byCodePoint = ' collate "C"';

const isText = ({ word }: SqlNode): boolean => word.startsWith("'");

/** Whether an expression names no column. A name before a bracket is a function's. */
export const isConstant = (nodes: SqlNode[]): boolean =>
  allNodes(nodes).every((node, index, all) => !isName(node) || wordAt(all, index + 1) === "(");

/** Operators that bind more tightly than `like`. */
const joinsOperands = /^(\|\||::|->>?|[-+*/%]|collate)$/;

/** The index just past the pattern that starts at `start`. */
function endOfPattern(nodes: SqlNode[], start: number): number {
  let end = start;
  while (true) {
    const isCall = isName(nodes[end]) && wordAt(nodes, end + 1) === "(";
    end += isCall ? 2 : 1;
    while (/^(\[|varying)$/.test(wordAt(nodes, end))) end++;
    if (!joinsOperands.test(wordAt(nodes, end))) return end;
    end++;
  }
}

/** SQLite's `like` ignores case, and has no escape character unless it is given one. */
function adaptLike(nodes: SqlNode[], index: number, collation: string): void {
  // As in `create table copy (like original)`.
  if (index === 0) return;
  (nodes[index] as SqlNode).text = "ilike";
  if (/^(any|all|some)$/.test(wordAt(nodes, index + 1))) return;
  const end = endOfPattern(nodes, index + 1);
  const noEscape = wordAt(nodes, end) === "escape" ? "" : " escape ''";
  surround(nodes.slice(index + 1, end), "(", `)${collation}${noEscape}`);
}

function adaptCall(name: string, inside: SqlNode[], collation: string): void {
  const [first = []] = splitAt(inside, comma);
  if (/^(lower|upper)$/.test(name) && isConstant(first)) surround(first, "(", `)${collation}`);
  // Only a `numeric` is rounded to a number of places, and away from zero at a half. A direct cast
  // would keep just 15 digits.
  if (name === "round") surround(first, "(", ")::text::numeric");
  // The average of integers would be cut at 16 decimals, and then read as a different number.
  const averaged = wordAt(first, 0) === "distinct" ? first.slice(1) : first;
  if (name === "avg" && averaged.length === 1 && isName(averaged[0])) {
    surround(averaged, "", "::float8");
  }
}

/**
 * Text from a column has that column's collation, and passes it on to the expression around it.
 * These are the constants that have no column beside them, and may be sorted or compared.
 */
function loneConstants(nodes: SqlNode[], index: number): SqlNode[][] {
  const { word, inside = [] } = nodes[index] as SqlNode;
  if (word === "case") {
    const branches = branchesOf(inside);
    return branches.every(isConstant) ? branches : [];
  }
  if (/^([<>]=?|between)$/.test(word) && isConstant(nodes.slice(index + 1, index + 2))) {
    return /^(|where|having|on|when|and|or|not|select|,)$/.test(wordAt(nodes, index - 2))
      ? [nodes.slice(index - 1, index)]
      : [];
  }
  if (word !== "select" || nodes.some((node) => node.word === "insert")) return [];
  const [list = []] = splitAt(
    nodes.slice(index + 1),
    /^(from|where|union|intersect|except|order)$/,
  );
  return splitAt(list, comma).map((item) => splitAt(item, /^as$/)[0] ?? []);
}

export function adaptExpressions(nodes: SqlNode[], options: { collates: boolean }): void {
  const collation = options.collates ? byCodePoint : "";
  for (const [index, { word, inside }] of nodes.entries()) {
    if (inside) adaptExpressions(inside, options);
    if (word === "like" || word === "ilike") adaptLike(nodes, index, collation);
    if (word === "(" && inside) adaptCall(wordAt(nodes, index - 1), inside, collation);
    if (!options.collates) continue;
    for (const [only, more] of loneConstants(nodes, index)) {
      if (!only || more) continue;
      // An output with a collation takes no type from elsewhere.
      const suffix = word === "select" ? `::text${collation}` : collation;
      if (isText(only)) only.after = suffix + only.after;
      else if (only.word === "?") only.mark = { ...(only.mark as object), textSuffix: suffix };
    }
  }
}
