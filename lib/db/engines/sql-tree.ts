// SQL as a tree of its tokens and brackets, which can be changed and written out again. This knows
// no grammar, so it takes any text, and what is not changed comes out as it went in.

/** A token, or a group: what is between brackets, or between `case` and `end`. */
export interface SqlNode<Mark = unknown> {
  /** The white space and comments before it. */
  space: string;
  /** The token, or a group's opening. A name with dots, as in `"user"."id"`, is one token. */
  text: string;
  /** The text as it was read, in lower case. */
  word: string;
  inside: SqlNode<Mark>[] | undefined;
  closing: string;
  /** What the writer of the SQL noted about this token. */
  mark: Mark | undefined;
  /** SQL that has been added around it. */
  before: string;
  after: string;
}

const gap = String.raw`(?:\s|--.*|/\*[\s\S]*?\*/)*`;
const name = String.raw`(?:(?:"[^"]*")+|\x60[^\x60]*\x60|[a-z_\x80-\uffff][\w$\x80-\uffff]*)`;
const tokens = [
  // Text: Postgres's E'…' and $tag$…$tag$, and '…' or the bytes x'…'.
  String.raw`e'(?:[^'\\]|\\[\s\S]|'')*'|(?<tag>\$(?:[a-z_]\w*)?\$)[\s\S]*?\k<tag>|x?(?:'[^']*')+`,
  String.raw`(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?`,
  String.raw`${name}(?:\.(?:${name}|\*))*`,
  String.raw`::|\|\||->>?|<>|[<>!=]=|=>|<<|>>|\S|$`,
];
const nextToken = new RegExp(`(${gap})(${tokens.join("|")})`, "iy");
const everyName = new RegExp(name, "gi");
const startsLikeName = /^(?![ex]'|(null|true|false)$)["`a-z_\x80-\uffff]/i;

const closings = new Map([
  ["(", ")"],
  ["[", "]"],
  ["case", "end"],
]);

/** Reads some SQL. `marks` are by the offset at which a token starts. */
export function parseSql<Mark>(sql: string, marks?: Map<number, Mark>): SqlNode<Mark>[] {
  const top: SqlNode<Mark>[] = [];
  const openGroups: SqlNode<Mark>[] = [];
  nextToken.lastIndex = 0;
  while (true) {
    const [, space = "", text = ""] = nextToken.exec(sql) ?? [];
    if (text === "") return top;
    const word = text.toLowerCase();
    const group = openGroups.at(-1);
    if (group && closings.get(group.word) === word) {
      group.closing = space + text;
      openGroups.pop();
      continue;
    }

    const mark = marks?.get(nextToken.lastIndex - text.length);
    const inside = closings.has(word) ? [] : undefined;
    const node = { space, text, word, inside, closing: "", mark, before: "", after: "" };
    (group?.inside ?? top).push(node);
    if (inside) openGroups.push(node);
  }
}

/** Writes SQL out, cut at each `?`. There is one more text than there are parameters. */
export function printSql<Mark>(top: SqlNode<Mark>[]): { texts: string[]; params: SqlNode<Mark>[] } {
  const texts: string[] = [];
  const params: SqlNode<Mark>[] = [];
  let text = "";
  function print(nodes: SqlNode<Mark>[]): void {
    for (const node of nodes) {
      text += node.space + node.before;
      if (node.text === "?") {
        texts.push(text);
        params.push(node);
        text = "";
      } else {
        text += node.text;
      }
      if (node.inside) print(node.inside);
      text += node.closing + node.after;
    }
  }
  print(top);
  texts.push(text);
  return { texts, params };
}

/** Adds SQL around a run of nodes, outside whatever has been added before. */
export function surround(nodes: SqlNode[], before: string, after: string): void {
  const [first, last] = [nodes[0], nodes.at(-1)];
  if (!first || !last) return;
  first.before = before + first.before;
  last.after += after;
}

/** The runs of nodes between the separators, such as the items of a list. */
export function splitAt<Node extends SqlNode>(nodes: Node[], separator: RegExp): Node[][] {
  const runs: Node[][] = [[]];
  for (const node of nodes) {
    if (separator.test(node.word)) runs.push([]);
    else runs.at(-1)?.push(node);
  }
  return runs;
}

export const comma = /^,$/;
export const comparison = /^(==?|<>|!=|<=?|>=?)$/;

/** The values that a `case` can have. */
export function branchesOf<Node extends SqlNode>(inside: Node[]): Node[][] {
  const [, ...afterThen] = splitAt(inside, /^(then|else)$/);
  return afterThen.map((nodes) => splitAt(nodes, /^when$/)[0] ?? []);
}

/** These nodes and all that is inside them. */
export const allNodes = <Mark>(nodes: SqlNode<Mark>[]): SqlNode<Mark>[] =>
  nodes.flatMap((node) => (node.inside ? [node, ...allNodes(node.inside)] : node));

/** The word at an index, or "" past either end. */
export const wordAt = (nodes: SqlNode[], index: number): string => nodes[index]?.word ?? "";

/** Whether a node is a name or a keyword, which only a grammar could tell apart. */
export const isName = (node: SqlNode | undefined): boolean =>
  node !== undefined && !node.inside && startsLikeName.test(node.text);

/** Whether an expression names no column. A name before a bracket is a function's. */
export const isConstant = (nodes: SqlNode[]): boolean =>
  allNodes(nodes).every((node, index, all) => !isName(node) || wordAt(all, index + 1) === "(");

/** The parts of a name such as `"user".id`, unquoted and in lower case. */
export function namesIn(node: SqlNode | undefined): string[] {
  if (!node || !isName(node)) return [];
  const parts = node.text.toLowerCase().match(everyName) ?? [];
  return parts.map((part) => (/^["`]/.test(part) ? part.slice(1, -1).replaceAll('""', '"') : part));
}
