import {
  branchesOf,
  comma,
  isConstant,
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

/** Whether an expression is just a text or a parameter. */
const isLoneConstant = ([only, more]: SqlNode[] = []): boolean =>
  only !== undefined && !more && (isText(only) || only.word === "?");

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
  (nodes[index] as SqlNode).text = "ilike";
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
}

/** The select lists of a query: one for each part of a union. */
function selectListsIn(nodes: SqlNode[]): SqlNode[][][] {
  return splitAt(nodes, /^select$/)
    .slice(1)
    .map((select) => {
      const [list = []] = splitAt(select, /^(from|where|union|intersect|except|order|limit)$/);
      return splitAt(list, comma).map((item) => splitAt(item, /^as$/)[0] ?? []);
    });
}

/**
 * The outputs that are constant in every part of a union. Any other takes its type and collation
 * from another part, except in the first part of a recursive query, which must set them.
 */
function constantOutputs(nodes: SqlNode[], isRecursive: boolean): SqlNode[][] {
  const lists = selectListsIn(nodes);
  return (lists[0] ?? []).flatMap((first, index) => {
    const column = lists.map((list) => list[index] ?? []);
    return column.every(isLoneConstant) ? column : isRecursive ? [first] : [];
  });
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
  if (/^([<>]=?|between)$/.test(word) && isLoneConstant(nodes.slice(index + 1, index + 2))) {
    return /^(|where|having|on|when|and|or|not|select|,)$/.test(wordAt(nodes, index - 2))
      ? [nodes.slice(index - 1, index)]
      : [];
  }
  return [];
}

function addToTexts(items: SqlNode[][], suffix: string): void {
  for (const [only, more] of items) {
    if (!only || more) continue;
    if (isText(only)) only.after = suffix + only.after;
    else if (only.word === "?") only.mark = { ...(only.mark as object), textSuffix: suffix };
  }
}

/** `outer` is the run of nodes that holds the group of these. */
export function adaptExpressions(nodes: SqlNode[], collates: boolean, outer: SqlNode[] = []): void {
  const collation = collates ? byCodePoint : "";
  // What is inserted takes the type of its column, which a text with a collation cannot.
  const isInsert = (run: SqlNode[]): boolean => run.some(({ word }) => word === "insert");
  if (collates && nodes.some(({ word }) => word === "select") && ![nodes, outer].some(isInsert)) {
    addToTexts(constantOutputs(nodes, wordAt(outer, 1) === "recursive"), `::text${collation}`);
  }
  for (const [index, { word, inside }] of nodes.entries()) {
    if (inside) adaptExpressions(inside, collates, nodes);
    if (word === "like" || word === "ilike") adaptLike(nodes, index, collation);
    if (word === "(" && inside) adaptCall(wordAt(nodes, index - 1), inside, collation);
    if (collates) addToTexts(loneConstants(nodes, index), collation);
  }
}
