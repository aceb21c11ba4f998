import { Column, getTableName, type SQL } from "drizzle-orm";
import type { SQLiteColumn } from "drizzle-orm/sqlite-core";
import { fieldOfColumn, findDoc, infoOf } from "../documents/doc-info.ts";
import { isAlias } from "../queries/drizzle-internals.ts";
import { checkOptionNames, conditionOf, isOptions, listError, wholeNumber } from "./options.ts";
import { type ListedTable, type SortKey, sortKeysOf, withTieBreak } from "./sort-keys.ts";

// Checks the options `with` and `count`, and turns them into a plan. All of it is checked before
// anything is read, so a mistake shows even while the tables are empty.

export const mostRelatedRows = 100_000;
const mostDepth = 8;

/** The rows of `table` whose `column` has the value of a parent's `parentField`. */
export interface RelatedRows {
  /** The key that each parent gets. */
  name: string;
  label: string;
  parentField: string;
  table: ListedTable;
  column: SQLiteColumn;
  where: SQL | undefined;
}

export interface Relation extends RelatedRows {
  isList: boolean;
  keys: SortKey[];
  /** For each parent. */
  limit: number | undefined;
  nested: RelatedPlan;
}

export interface RelatedPlan {
  relations: Relation[];
  counts: RelatedRows[];
}

/** The documents that get the relations, and where in the options they are. */
interface Parent {
  schema: Record<string, unknown>;
  table: ListedTable;
  label: string;
  depth?: number;
}

/** One entry of `with` or `count`, in the long form. */
interface RelatedEntry {
  name: string;
  label: string;
  options: Record<string, unknown>;
  isShort: boolean;
  by: SQLiteColumn;
  /** The names of the document that has the ref, and of the one that it refers to. */
  owner: string;
  target: string;
}

function entryOf(parent: Parent, option: string, name: string, value: unknown): RelatedEntry {
  const label = `${parent.label}, ${option}.${name}`;
  const { name: docName, fieldsByName } = infoOf(parent.table);
  if (fieldsByName.has(name) || name === "__proto__") {
    throw listError(label, `${docName} already has a field "${name}". Choose another name.`);
  }
  const options = isOptions(value) ? value : { by: value };
  const by = options.by as SQLiteColumn;
  if (!(by instanceof Column) || isAlias(by.table)) {
    const problem = "expected a ref's column, such as post.userId, or { by: post.userId, … }.";
    throw listError(label, problem);
  }
  const owner = getTableName(by.table);
  const target = fieldOfColumn(by)?.ref?.table();
  if (!target) throw listError(label, `${owner}.${by.name} is not a ref. Declare it with ref().`);
  return { name, label, options, isShort: options !== value, by, owner, target };
}

function entriesOf(parent: Parent, option: string, value: unknown = {}): RelatedEntry[] {
  if (!isOptions(value)) {
    throw listError(
      parent.label,
      `${option} must be an object, with a ref's column for each name.`,
    );
  }
  return Object.entries(value).map(([name, entry]) => entryOf(parent, option, name, entry));
}

/** The documents that name a parent. */
function rowsNaming(parent: Parent, entry: RelatedEntry): RelatedRows {
  const { name, label, options, by, owner, target } = entry;
  const parentName = infoOf(parent.table).name;
  if (target !== parentName) {
    throw listError(label, `${owner}.${by.name} refers to ${target}, and not to ${parentName}.`);
  }
  const where = conditionOf(label, options.where);
  return { name, label, parentField: "id", table: by.table as ListedTable, column: by, where };
}

/** The document that a parent names. */
function rowNamed({ schema }: Parent, entry: RelatedEntry): RelatedRows {
  const { name, label, options, by, target } = entry;
  const table = findDoc(schema, target) as ListedTable | undefined;
  if (!table) throw listError(label, `${target} is not in the schema. Export it too.`);
  const where = conditionOf(label, options.where);
  return { name, label, parentField: by.name, table, column: table.id, where };
}

function relationOf(parent: Parent, entry: RelatedEntry): Relation {
  const { label, options, isShort, owner, target } = entry;
  const depth = (parent.depth ?? 0) + 1;
  if (depth > mostDepth) throw listError(label, `relations nest at most ${mostDepth} deep.`);

  // A ref from a document to its own type can be followed either way.
  const isOwnRef = owner === infoOf(parent.table).name;
  const isList = !isOwnRef || (owner === target && !isShort && options.one !== true);
  const rows = isList ? rowsNaming(parent, entry) : rowNamed(parent, entry);
  const ownOptions = isList ? ["orderBy", "limit"] : ["one"];
  checkOptionNames(label, options, ["by", "where", "with", "count", ...ownOptions]);

  const { table } = rows;
  return {
    ...rows,
    isList,
    keys: isList ? withTieBreak(table, sortKeysOf(label, table, options.orderBy)) : [],
    limit: wholeNumber(label, "limit", options.limit, [1, mostRelatedRows]),
    nested: planRelated({ schema: parent.schema, table, label, depth }, options),
  };
}

export function planRelated(
  parent: Parent,
  options: { with?: unknown; count?: unknown },
): RelatedPlan {
  const relations = entriesOf(parent, "with", options.with).map((entry) =>
    relationOf(parent, entry),
  );
  const counts = entriesOf(parent, "count", options.count).map((entry) => {
    checkOptionNames(entry.label, entry.options, ["by", "where"]);
    if (relations.some(({ name }) => name === entry.name)) {
      throw listError(entry.label, `with has "${entry.name}" too. Choose another name.`);
    }
    return rowsNaming(parent, entry);
  });
  return { relations, counts };
}
