import { isName, namesIn, type SqlNode, splitAt, wordAt } from "../engines/sql-tree.ts";

// Reads the `from` and `where` clauses of a select. It knows only the usual forms, and says so when
// it meets another.

/** One item of a `from` clause. */
export interface SelectSource {
  /** The name of a table, in lower case. */
  table?: string;
  /** The name of a function that gives rows, in lower case. */
  call?: string;
  /** The token by which the select's columns refer to it. */
  alias: SqlNode | undefined;
  /** The brackets of a subquery, or of a function's arguments. */
  brackets?: SqlNode;
  /** Whether a left join brings it in. */
  isOptional: boolean;
  on: SqlNode[];
}

export interface SelectParts {
  sources: SelectSource[];
  where: SqlNode[];
  /** False with a right, full or natural join, or `using`. */
  hasPlainJoins: boolean;
}

/**
 * Only words that cannot be a column's name. A clause such as `offset` therefore stays joined to
 * the one before it, which then has no known form.
 */
const endsWhere = /^(group|having|order|limit)$/;
const joinWord = /^(left|right|full|inner|outer|cross|natural)$/;
const unusualJoinWord = /^(right|full|natural|using)$/;

export const isSubquery = (node: SqlNode): boolean =>
  /^(select|with|values|table)$/.test(wordAt(node.inside ?? [], 0));

function readSource(nodes: SqlNode[], isOptional: boolean): SelectSource | undefined {
  const [named = [], on = [], ...more] = splitAt(nodes, /^(on|using)$/);
  const target = wordAt(named, 0) === "lateral" ? named.slice(1) : named;
  const [first, second] = target;
  if (!first || more.length > 0 || !(isName(first) || isSubquery(first))) return undefined;
  // In `only msg`, the table is `msg` to Postgres, and `only` to SQLite.
  if (first.word === "only") return undefined;

  const name = namesIn(first).join(".");
  const isCall = isName(first) && second?.word === "(";
  const [alias, ...rest] = target.slice(isCall ? 2 : 1).filter(({ word }) => word !== "as");
  if (alias && !isName(alias)) return undefined;
  if (isName(first) && !isCall) {
    return rest.length > 0 ? undefined : { table: name, alias: alias ?? first, isOptional, on };
  }

  // These may have names for their columns.
  if (rest.some(({ word }) => word !== "(")) return undefined;
  if (isCall) return { call: name, alias: alias ?? first, brackets: second, isOptional, on };
  return { alias, brackets: first, isOptional, on };
}

function readSources(from: SqlNode[]): SelectSource[] | undefined {
  const sources: SelectSource[] = [];
  let joinWords: string[] = [];
  for (const run of splitAt(from, /^(join|,)$/)) {
    // The words that end a run, as in `… left outer`, belong to the join after it.
    const end = run.findLastIndex(({ word }) => !joinWord.test(word)) + 1;
    const source = readSource(run.slice(0, end), joinWords.includes("left"));
    if (!source) return undefined;
    sources.push(source);
    joinWords = run.slice(end).map(({ word }) => word);
  }
  return joinWords.length === 0 ? sources : undefined;
}

/** The parts of one select, without any `union`. Undefined if its `from` has an unknown form. */
export function readSelect(nodes: SqlNode[]): SelectParts | undefined {
  const fromIndex = nodes.findIndex(
    ({ word }, index) => word === "from" && wordAt(nodes, index - 1) !== "distinct",
  );
  if (fromIndex === -1) return { sources: [], where: [], hasPlainJoins: true };

  const [clauses = []] = splitAt(nodes.slice(fromIndex + 1), endsWhere);
  const [from = [], where = []] = splitAt(clauses, /^where$/);
  const sources = readSources(from);
  const hasPlainJoins = !from.some(({ word }) => unusualJoinWord.test(word));
  return sources && { sources, where, hasPlainJoins };
}

export interface WithClause {
  declared: { name: string; nameToken: SqlNode | undefined; body: SqlNode[] }[];
  isRecursive: boolean;
  /** The query after the clause. */
  rest: SqlNode[];
}

/** The `with` clause at the start of a query. It declares nothing if there is none. */
export function readWith(query: SqlNode[]): WithClause {
  const end = query.findIndex(({ word }) => word === "select" || word === "values");
  if (wordAt(query, 0) !== "with" || end === -1) {
    return { declared: [], isRecursive: false, rest: query };
  }
  const isRecursive = wordAt(query, 1) === "recursive";
  const items = splitAt(query.slice(isRecursive ? 2 : 1, end), /^,$/);
  const declared = items.map(([nameToken, ...body]) => {
    return { name: namesIn(nameToken).join("."), nameToken, body };
  });
  return { declared, isRecursive, rest: query.slice(end) };
}
