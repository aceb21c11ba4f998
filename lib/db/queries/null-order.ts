import { Column } from "drizzle-orm";
import { namesIn, surround, wordAt } from "../engines/sql-tree.ts";
import { type Term, termsIn } from "./clauses.ts";
import type { MarkedNode } from "./marked-sql.ts";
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
// left as it is where its value cannot be absent.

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

function bareMayBeAbsent(select: Select, name: string): boolean {
  const owners = select.sources.filter((source) => hasColumn(source, name));
  const candidates = owners.length > 0 ? owners : select.sources;
  return candidates.some((source) => columnMayBeAbsent(source, name));
}

function mayBeAbsent([node, more]: MarkedNode[], select: Select): boolean {
  const [name, sourceName] = namesIn(node).reverse();
  if (more || name === undefined) return true;
  if (node?.mark instanceof Column && !node.mark.notNull) return true;
  if (sourceName === undefined) return bareMayBeAbsent(select, name);
  const sources = outwardFrom(select).flatMap(({ sources }) => sources);
  const source = sources.find((source) => source.name === sourceName);
  return !source || columnMayBeAbsent(source, name);
}

/** A query's own `order by` can also have an output's name or position. */
function sortKeyMayBeAbsent(expression: MarkedNode[], { query, select }: Stretch): boolean {
  const [node, more] = expression;
  if (!node || more) return true;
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
