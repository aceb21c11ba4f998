import { Column } from "drizzle-orm";
import { fieldOfColumn } from "../documents/doc-info.ts";
import { allNodes, isName, namesIn, surround, wordAt } from "../engines/sql-tree.ts";
import { isQuery, type Term, termsIn } from "./clauses.ts";
import type { MarkedNode } from "./marked-sql.ts";
import { isPresentIf, requiresValue } from "./present-values.ts";
import {
  type Compound,
  hasColumn,
  isStar,
  outputsOf,
  outwardFrom,
  type Select,
  type Source,
  type Stretch,
} from "./query-outline.ts";

// The engines disagree on where NULL sorts. Here it counts as less than every value, which each
// term of `order by` must say. But a term that says so cannot use an index on Postgres, so it is
// left as it is where its value cannot be absent, and where the SQL is the app's own affair.

function outputMayBeAbsent(select: Select, index: number): boolean {
  const [wrapped] = select.sources;
  if (wrapped?.query && outputsOf(select) !== select.outputs) {
    return wrapped.query.selects.some((inner) => outputMayBeAbsent(inner, index));
  }
  const output = select.outputs[index];
  return !output || select.outputs.some(isStar) || mayBeAbsent(output.expression, select);
}

/** Undefined where the query has no output of that name. */
function namedOutputMayBeAbsent({ selects }: Compound, name: string): boolean | undefined {
  const outputs = outputsOf(selects[0]);
  const index = outputs.findIndex((output) => (output.newName ?? output.name) === name);
  return index === -1 ? undefined : selects.some((select) => outputMayBeAbsent(select, index));
}

/** Nothing is known of a table that the app has named in plain text, so its SQL is left alone. */
function columnMayBeAbsent({ isOptional, query, columns }: Source, name: string): boolean {
  if (isOptional) return true;
  if (!query) return columns?.get(name)?.notNull === false;
  return (
    namedOutputMayBeAbsent(query, name) ??
    (query.selects.length === 0 || query.selects.some((select) => bareMayBeAbsent(select, name)))
  );
}

/** The sources that a name with no table may be from. */
function possibleOwners({ sources }: Select, name: string): Source[] {
  const owners = sources.filter((source) => hasColumn(source, name));
  if (owners.length > 0) return owners;
  // A table in plain text may have any column, so the outer joins beside it prove nothing.
  const plain = sources.filter(
    ({ query, columns, isOptional }) => !query && !columns && !isOptional,
  );
  const open = sources.filter(({ query }) => outputsOf(query?.selects[0]).some(isStar));
  return plain.length > 0 ? [...plain, ...open] : sources;
}

function bareMayBeAbsent(select: Select, name: string): boolean {
  return possibleOwners(select, name).some((source) => columnMayBeAbsent(source, name));
}

/** The sources that a column may be from. */
function ownersOf(node: MarkedNode, select: Select): Source[] {
  const [name = "", sourceName] = namesIn(node).reverse();
  if (sourceName === undefined) return possibleOwners(select, name);
  const sources = outwardFrom(select).flatMap(({ sources }) => sources);
  return sources.filter((source) => source.name === sourceName).slice(0, 1);
}

function nameMayBeAbsent(node: MarkedNode, select: Select): boolean {
  const [name = "", sourceName] = namesIn(node).reverse();
  if (requiresValue(select.where ?? [], node)) return false;
  if (node.mark instanceof Column && !node.mark.notNull) return true;
  const owners = ownersOf(node, select);
  if (sourceName !== undefined && owners.length === 0) return true;
  return owners.some((source) => columnMayBeAbsent(source, name));
}

/** `::`, `@@`, `#>>`, `^`, and distances such as `<->`, each of which is one or two tokens. */
const postgresOperator = /^(::|[@#^]|<->|<=>)/;
const aggregate = /^(min|max|sum|avg|over)$/;

const isOtherTable = ({ query, columns, isOptional }: Source): boolean =>
  !query && !isOptional && !columns?.values().some((column) => fieldOfColumn(column));

/** Whether an expression may have an index, and is for Postgres alone or has no document in it. */
function isLeftAlone(expression: MarkedNode[], select: Select): boolean {
  const nodes = allNodes(expression);
  if (nodes.some((node) => isQuery(node) || aggregate.test(node.word))) return false;
  if (nodes.some(({ word }, i) => postgresOperator.test(word + wordAt(nodes, i + 1)))) return true;
  const names = nodes.filter((node, index) => isName(node) && nodes[index + 1]?.text !== "(");
  const owners = names.flatMap((node) => ownersOf(node, select));
  return owners.length > 0 && owners.every(isOtherTable);
}

function mayBeAbsent(expression: MarkedNode[], select: Select): boolean {
  if (isPresentIf(expression, (node) => !nameMayBeAbsent(node, select))) return false;
  const isColumn = expression.length === 1 && isName(expression[0]);
  return isColumn || !isLeftAlone(expression, select);
}

/** A query's own `order by` can also have an output's name or position. */
function sortKeyMayBeAbsent(expression: MarkedNode[], { query, select }: Stretch): boolean {
  const [node, more] = expression;
  if (!node || more) return mayBeAbsent(expression, select);
  if (/^\d+$/.test(node.text)) {
    return query.selects.some((select) => outputMayBeAbsent(select, Number(node.text) - 1));
  }
  const [name, qualified] = namesIn(node);
  const asOutput = name && !qualified ? namedOutputMayBeAbsent(query, name) : undefined;
  return asOutput ?? mayBeAbsent(expression, select);
}

function sortNullLowest({ nodes }: Term): void {
  if (nodes.some(({ word }) => word === "nulls" || word === "using")) return;
  surround(nodes, "", nodes.at(-1)?.word === "desc" ? " nulls last" : " nulls first");
}

export function orderNulls(stretch: Stretch): void {
  const { nodes, clause, select } = stretch;
  if (clause.keyword === "order" && nodes === clause.nodes) {
    for (const term of termsIn(nodes)) {
      if (sortKeyMayBeAbsent(term.expression, stretch)) sortNullLowest(term);
    }
    return;
  }

  // As in a window, or in an aggregate such as `string_agg`.
  const index = nodes.findIndex(({ word }) => word === "order");
  if (index === -1 || wordAt(nodes, index + 1) !== "by") return;
  for (const term of termsIn(nodes.slice(index + 2))) {
    if (mayBeAbsent(term.expression, select)) sortNullLowest(term);
  }
}
