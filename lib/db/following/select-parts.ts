import { isName, namesIn, type SqlNode, splitAt, wordAt } from "../engines/sql-tree.ts";

// Reads the `from` and `where` clauses of a select. It knows only the usual forms, and says so when
// it meets another.

/** One item of a `from` clause. */
export interface SelectSource {
  /** In lower case. Undefined for a subquery or a function. */
  table: string | undefined;
  /** The token by which the select's columns refer to it. */
  alias: SqlNode | undefined;
  /** The brackets of a subquery, or of a function's arguments. */
  brackets: SqlNode | undefined;
  /** Whether a left join brings it in. */
  isOptional: boolean;
  on: SqlNode[];
}

export interface SelectParts {
  sources: SelectSource[];
  where: SqlNode[];
}

/**
 * Only words that cannot be a column's name. A clause such as `offset` therefore stays joined to
 * the one before it, which then has no known form.
 */
const endsWhere = /^(group|having|order|limit)$/;
const joinWord = /^(left|right|full|inner|outer|cross|natural)$/;
const knownJoin = /^(|inner|cross|left|left outer)$/;

export const isSubquery = (node: SqlNode): boolean =>
  /^(select|with|values|table)$/.test(wordAt(node.inside ?? [], 0));

function readSource(nodes: SqlNode[], isOptional: boolean): SelectSource | undefined {
  const [target = [], on = [], ...more] = splitAt(nodes, /^on$/);
  const [first, second] = target;
  if (!first || more.length > 0) return undefined;

  const names = namesIn(first);
  const isCall = names.length === 1 && second?.word === "(";
  const isTable = names.length === 1 && !isCall;
  if (!isTable && !isCall && !isSubquery(first)) return undefined;

  const naming = target.slice(isCall ? 2 : 1).filter(({ word }) => word !== "as");
  if (naming.length > 1 || !naming.every(isName)) return undefined;
  const alias = naming[0] ?? (first.inside ? undefined : first);
  if (isTable) return { table: names[0], alias, brackets: undefined, isOptional, on };
  return { table: undefined, alias, brackets: isCall ? second : first, isOptional, on };
}

function readSources(from: SqlNode[]): SelectSource[] | undefined {
  const sources: SelectSource[] = [];
  let join = "";
  for (const run of splitAt(from, /^(join|,)$/)) {
    // The words that end a run, as in `… left outer`, belong to the join after it.
    const end = run.findLastIndex(({ word }) => !joinWord.test(word)) + 1;
    const source = readSource(run.slice(0, end), join.startsWith("left"));
    if (!source || !knownJoin.test(join)) return undefined;
    sources.push(source);
    join = run
      .slice(end)
      .map(({ word }) => word)
      .join(" ");
  }
  return join === "" ? sources : undefined;
}

/** The parts of one select, without any `union`. Undefined if its `from` has an unknown form. */
export function readSelect(nodes: SqlNode[]): SelectParts | undefined {
  const fromIndex = nodes.findIndex(
    ({ word }, index) => word === "from" && wordAt(nodes, index - 1) !== "distinct",
  );
  if (fromIndex === -1) return { sources: [], where: [] };

  const [clauses = []] = splitAt(nodes.slice(fromIndex + 1), endsWhere);
  const [from = [], where = []] = splitAt(clauses, /^where$/);
  const sources = readSources(from);
  return sources && { sources, where };
}

/** The names that the `with` clause at the start of a query declares. */
export function namesDeclaredIn(query: SqlNode[]): string[] {
  if (wordAt(query, 0) !== "with") return [];
  const start = wordAt(query, 1) === "recursive" ? 2 : 1;
  const [list = []] = splitAt(query.slice(start), /^(select|values)$/);
  return splitAt(list, /^,$/).flatMap(([name]) => namesIn(name));
}
