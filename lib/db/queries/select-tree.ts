import { Column, Param, SQL, StringChunk, Table } from "drizzle-orm";
import type { SQLiteSelectConfig } from "drizzle-orm/sqlite-core";
import { fieldOfColumn } from "../documents/doc-info.ts";
import {
  clausesOf,
  decoderOf,
  defaultDecoder,
  inlinesParams,
  isAlias,
  isSubqueryColumn,
} from "./drizzle-internals.ts";
import { isMissing } from "./missing-values.ts";
import { rowRangeOf } from "./row-range.ts";

// Finds the select cache's entry for a select, without building any text. A walk over the select's
// clauses turns each table, column and piece of SQL into one step down a tree, and collects the
// parameters on the way. Selects that end at the same node differ only in those parameters.
//
// Each `walk…` function returns false at a part that it does not know. Such a select has no node,
// and Drizzle builds it afresh.

interface SelectNode<Value> {
  children: Map<unknown, SelectNode<Value>>;
  /** What the cache keeps for the selects that end here. */
  value?: Value;
}

interface SelectTree<Value> {
  root: SelectNode<Value>;
  /** A rough count of the bytes that it holds. */
  size: number;
}

/** A tree for each table that is selected from. It goes with the table when dev reloads. */
export type SelectTrees<Value> = WeakMap<object, SelectTree<Value>>;

interface Walk<Value = unknown> {
  tree: SelectTree<Value>;
  /** Where the walk has got to. */
  node: SelectNode<Value>;
  params: unknown[];
}

/** An app can build endlessly many different selects, so a tree past this size starts again. */
const mostBytes = 3_000_000;
const bytesPerNode = 300;
/** Each length of a list is a branch of its own, so a long `inArray` is not worth keeping. */
const longestList = 100;

// Steps that stand for no table, column or text.
const parameter = Symbol("parameter");
/** A bigint divides in another way, with other SQL. */
const bigintParameter = Symbol("bigint parameter");
const open = Symbol("open");
const close = Symbol("close");
const subquery = Symbol("subquery");
const allColumns = Symbol("all columns");

function descend(walk: Walk, key: unknown): void {
  let child = walk.node.children.get(key);
  if (!child) {
    child = { children: new Map() };
    walk.node.children.set(key, child);
    walk.tree.size += bytesPerNode + (typeof key === "string" ? key.length : 0);
  }
  walk.node = child;
}

/** Steps are told apart by identity, and an alias or a subquery is a new object at each use. */
const isLastingTable = (table: unknown): boolean => table instanceof Table && !isAlias(table);

const isPlainSelect = ({ withList, table }: SQLiteSelectConfig): boolean =>
  !withList && isLastingTable(table);

function walkAll(walk: Walk, parts: unknown[]): boolean {
  for (const part of parts) if (!walkPart(walk, part)) return false;
  return walk.tree.size <= mostBytes;
}

function walkParameter(walk: Walk, part: unknown): boolean {
  let value = part;
  if (part instanceof Param) {
    const holdsSql = typeof part.value?.getSQL === "function";
    if (holdsSql || part.value === undefined || !fieldOfColumn(part.encoder)) return false;
    value = part.encoder.mapToDriverValue(part.value);
  } else {
    const isPlainValue = typeof part !== "object" || part === null || part instanceof Date;
    if (!isPlainValue) return false;
  }
  // The warning about such a value names its column, which only building the SQL finds.
  if (isMissing(value)) return false;
  walk.params.push(value);
  // Sorting by an expression with a null in it takes other SQL.
  if (value === null) descend(walk, null);
  descend(walk, typeof value === "bigint" ? bigintParameter : parameter);
  return true;
}

/** A part is a clause, or anything that can be put into `sql`. */
function walkPart(walk: Walk, part: unknown): boolean {
  if (part instanceof StringChunk) {
    for (const text of part.value) if (text !== "") descend(walk, text);
    return true;
  }
  if (part instanceof Column || part instanceof Table) {
    if (!isLastingTable(part instanceof Column ? part.table : part)) return false;
    descend(walk, part);
    return true;
  }
  if (part instanceof SQL) {
    if (inlinesParams(part)) return false;
    descend(walk, open);
    if (!walkAll(walk, part.queryChunks)) return false;
    descend(walk, close);
    return true;
  }
  const subselect = clausesOf(part);
  if (subselect) {
    if (!isPlainSelect(subselect)) return false;
    descend(walk, subquery);
    descend(walk, subselect.table);
    if (!walkSelect(walk, subselect, true)) return false;
    descend(walk, close);
    return true;
  }
  if (part === undefined) {
    descend(walk, undefined);
    return true;
  }
  if (Array.isArray(part)) {
    // In a list, undefined is a missing value, and not a clause that was left out.
    if (part.length > longestList || part.includes(undefined)) return false;
    descend(walk, part.length);
    return walkAll(walk, part);
  }
  return walkParameter(walk, part);
}

/**
 * The cache keeps a selected expression's decoder, so the decoder is a step too. One written in
 * place, as in `.mapWith((n) => n * 2)`, is a new function at each call and would never match.
 */
function walkDecoder(walk: Walk, expression: SQL): boolean {
  const decoder = decoderOf(expression);
  const decode = decoder.mapFromDriverValue;
  const column = decoder instanceof Column ? decoder : undefined;
  const isLasting = column || decoder === defaultDecoder || decode === Number || decode === String;
  if (!isLasting || !walkPart(walk, column)) return false;
  descend(walk, decode);
  return true;
}

function walkSelectedField(walk: Walk, field: unknown): boolean {
  if (field instanceof SQL.Aliased) {
    if (isSubqueryColumn(field)) return false;
    descend(walk, field.fieldAlias);
    return walkSelectedField(walk, field.sql);
  }
  if (field instanceof SQL) return walkDecoder(walk, field) && walkPart(walk, field);

  // As in `select({ author: { name: user.name } })`.
  const isNested = field instanceof Object && Object.getPrototypeOf(field) === Object.prototype;
  if (!isNested) return walkPart(walk, field);
  descend(walk, open);
  return walkSelection(walk, field);
}

function walkSelection(walk: Walk, fields: object): boolean {
  for (const [key, field] of Object.entries(fields)) {
    descend(walk, key);
    if (!walkSelectedField(walk, field)) return false;
  }
  descend(walk, close);
  return true;
}

/** A further part of a union or the like, with the range of the whole so far. */
function walkSetOperator(walk: Walk, operator: SQLiteSelectConfig["setOperators"][0]): boolean {
  const part = clausesOf(operator.rightSelect);
  // Drizzle turns the columns in such an order into bare names, which are new at each use.
  if (!part || !isPlainSelect(part) || operator.orderBy) return false;
  for (const step of [open, operator.type, operator.isAll, part.table]) descend(walk, step);
  if (!walkSelect(walk, part, true)) return false;
  descend(walk, close);
  const { limit, offset } = rowRangeOf(operator);
  return walkAll(walk, [limit, offset]);
}

function walkSelect(walk: Walk, config: SQLiteSelectConfig, isPartialSelect: boolean): boolean {
  descend(walk, config.distinct);
  if (!isPartialSelect) descend(walk, allColumns);
  else if (!walkSelection(walk, config.fields)) return false;

  for (const join of config.joins ?? []) {
    if (!isLastingTable(join.table)) return false;
    descend(walk, join.table);
    descend(walk, join.joinType);
    if (!walkPart(walk, join.on)) return false;
  }

  const { limit, offset } = rowRangeOf(config);
  const { where, groupBy, having, orderBy } = config;
  if (!walkAll(walk, [where, groupBy, having, orderBy, limit, offset])) return false;
  return config.setOperators.every((operator) => walkSetOperator(walk, operator));
}

/** A select's node and its parameters. Undefined for one with aliases, `with` and the like. */
export function findInTree<Value>(
  trees: SelectTrees<Value>,
  config: SQLiteSelectConfig,
  isPartialSelect: boolean,
): Walk<Value> | undefined {
  const { table } = config;
  if (!isPlainSelect(config)) return undefined;

  let tree = trees.get(table);
  if (!tree || tree.size > mostBytes) {
    tree = { root: { children: new Map() }, size: 0 };
    trees.set(table, tree);
  }
  const walk: Walk<Value> = { tree, node: tree.root, params: [] };
  return walkSelect(walk, config, isPartialSelect) ? walk : undefined;
}

/** Keeps a value for the selects that end where this walk did. */
export function keepInTree<Value>({ tree, node }: Walk<Value>, value: Value, bytes: number): void {
  node.value = value;
  tree.size += bytes;
}

/** What was built is safe to reuse only if the walk found the very parameters that Drizzle did. */
export const hasSameParams = ({ params }: Walk, built: unknown[]): boolean =>
  built.length === params.length && built.every((value, index) => value === params[index]);
