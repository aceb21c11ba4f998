import { Column, Param, SQL, StringChunk, Table } from "drizzle-orm";
import type { SQLiteSelectConfig } from "drizzle-orm/sqlite-core";
import { fieldOfColumn } from "../documents/doc.ts";

// Drizzle takes far longer to build a query's SQL than SQLite takes to run it. Two selects that differ only in their
// parameters have the same SQL, so a walk over the builder finds what was built before, and collects the parameters.

/** A node in a tree of the selects seen so far. Each step down is a table, a column or a piece of SQL. */
export interface Shape<Plan> {
  next: Map<unknown, Shape<Plan>>;
  plan?: Plan;
}

interface Tree<Plan> {
  root: Shape<Plan>;
  size: number;
}

/** A tree for each table, which goes with the table when dev reloads the schema. */
export type Shapes<Plan> = WeakMap<object, Tree<Plan>>;

interface Walk<Plan> {
  tree: Tree<Plan>;
  at: Shape<Plan>;
  params: unknown[];
}

const mostNodes = 10_000;
const isAlias = Symbol.for("drizzle:IsAlias");
const plainDecoder: unknown = Reflect.get(new SQL([]), "decoder");
const [parameter, open, close] = [Symbol("parameter"), Symbol("open"), Symbol("close")];

function step<Plan>(walk: Walk<Plan>, token: unknown): true {
  let next = walk.at.next.get(token);
  if (!next) {
    next = { next: new Map() };
    walk.at.next.set(token, next);
    walk.tree.size++;
  }
  walk.at = next;
  return true;
}

/** An alias is a new object at each use, so it cannot be recognised. */
const isPlain = (table: unknown): boolean => table instanceof Table && !Reflect.get(table, isAlias);

/** Each of these answers false for a part that it does not know, and the query is then built afresh. */
function chunk<Plan>(walk: Walk<Plan>, part: unknown): boolean {
  if (part instanceof StringChunk)
    return part.value.every((text) => text === "" || step(walk, text));
  if (part instanceof Column) return isPlain(part.table) && step(walk, part);
  if (part instanceof SQL) {
    if (Reflect.get(part, "shouldInlineParams")) return false;
    return (
      step(walk, open) && part.queryChunks.every((inner) => chunk(walk, inner)) && step(walk, close)
    );
  }
  if (part === undefined) return step(walk, undefined);
  if (Array.isArray(part)) {
    return part.length <= 100 && step(walk, part.length) && part.every((item) => chunk(walk, item));
  }
  if (part instanceof Table) return isPlain(part) && step(walk, part);
  let value = part;
  if (part instanceof Param) {
    if (!fieldOfColumn(part.encoder) || typeof part.value?.getSQL === "function") return false;
    value = part.encoder.mapToDriverValue(part.value);
  } else if (typeof part === "object" && part !== null && !(part instanceof Date)) return false;
  walk.params.push(value);
  return step(walk, parameter);
}

function selection<Plan>(walk: Walk<Plan>, fields: object): boolean {
  for (const [key, field] of Object.entries(fields)) {
    step(walk, key);
    const expression = field instanceof SQL.Aliased ? field.sql : field;
    if (expression !== field)
      step(walk, (field as { isSelectionField?: boolean }).isSelectionField || field.fieldAlias);
    if (expression instanceof SQL) {
      const { decoder } = expression as unknown as { decoder: { mapFromDriverValue: unknown } };
      // The decoder becomes part of the plan. One written inline is a new function each time, and is not kept.
      const decode = decoder.mapFromDriverValue;
      const lasting =
        decoder instanceof Column ||
        decode === Number ||
        decode === String ||
        decoder === plainDecoder;
      if (!lasting || !chunk(walk, decoder instanceof Column ? decoder : undefined)) return false;
      step(walk, decode);
    }
    const nested = Object.getPrototypeOf(field ?? 0) === Object.prototype;
    if (!(nested ? step(walk, open) && selection(walk, field) : chunk(walk, expression)))
      return false;
  }
  return step(walk, close);
}

/** The place of a select in the tree, and its parameters. Undefined for one with subqueries, aliases and the like. */
export function findShape<Plan>(
  shapes: Shapes<Plan>,
  config: SQLiteSelectConfig,
  wholeRows: boolean,
): { at: Shape<Plan>; params: unknown[] } | undefined {
  const { table, joins, limit, offset } = config;
  if (config.withList || config.setOperators.length > 0 || !isPlain(table)) return undefined;
  let tree = shapes.get(table);
  if (!tree || tree.size > mostNodes) {
    tree = { root: { next: new Map() }, size: 0 };
    shapes.set(table, tree);
  }
  const walk: Walk<Plan> = { tree, at: tree.root, params: [] };
  step(walk, config.distinct);
  if (!(wholeRows ? step(walk, null) : selection(walk, config.fields))) return undefined;
  for (const join of joins ?? []) {
    if (
      !(
        isPlain(join.table) &&
        step(walk, join.table) &&
        step(walk, join.joinType) &&
        chunk(walk, join.on)
      )
    ) {
      return undefined;
    }
  }
  const known =
    chunk(walk, config.where) &&
    chunk(walk, config.groupBy) &&
    chunk(walk, config.having) &&
    chunk(walk, config.orderBy) &&
    chunk(
      walk,
      typeof limit === "object" || (typeof limit === "number" && limit >= 0) ? limit : undefined,
    ) &&
    chunk(walk, offset || undefined);
  return known ? walk : undefined;
}
