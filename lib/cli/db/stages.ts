import { isDeepStrictEqual } from "node:util";
import type { EngineName } from "../../db/engines/engine.ts";
import { quote } from "../../db/engines/sql-text.ts";
import { convertMark, fillMark } from "../../db/log/rewrite.ts";
import type { Layout } from "../../db/migrations/layout.ts";
import { conversions, statementsBetween } from "./kit.ts";
import { patchBetween } from "./migrated-layout.ts";

// drizzle-kit is sound for one kind of change at a time, but not for several: it fills a column that is added during
// a rebuild with its own name, and drops constraints that a dropped table has already taken with it.
// So a migration goes through stages, each of which is one kind of change.

/** SQL for the value that existing rows get, by "table.column". */
export type Fills = Map<string, string>;

type Stage = (layout: Layout, target: Layout, fills: Fills) => void;

/** The tables that are in both layouts. */
const shared = (layout: Layout, target: Layout) =>
  Object.entries(layout).flatMap(([name, table]) =>
    target[name] ? [{ name, table, wanted: target[name] }] : [],
  );

const dropIndexes: Stage = (layout, target) => {
  for (const { table, wanted } of shared(layout, target)) {
    for (const [name, index] of Object.entries(table.indexes)) {
      if (!isDeepStrictEqual(index, wanted.indexes[name])) delete table.indexes[name];
    }
  }
};

/** Postgres cannot convert a column's default along with its values. */
const dropOldDefaults: Stage = (layout, target) => {
  for (const { table, wanted } of shared(layout, target)) {
    for (const [name, column] of Object.entries(table.columns)) {
      if (column.kind !== (wanted.columns[name] ?? column).kind) column.default = undefined;
    }
  }
};

/** New columns start without their refs, and optional unless a default fills them. */
const add: Stage = (layout, target, fills) => {
  for (const { name: tableName, table, wanted } of shared(layout, target)) {
    for (const [name, { kind, required, default: initial }] of Object.entries(wanted.columns)) {
      const filled = initial !== undefined && !fills.has(`${tableName}.${name}`);
      table.columns[name] ??= {
        kind,
        required: required && filled,
        default: filled ? initial : undefined,
      };
    }
  }
  for (const [name, table] of Object.entries(target)) layout[name] ??= structuredClone(table);
};

/** Before the fills, whose values are of the new types. */
const convert: Stage = (layout, target) => {
  for (const { table, wanted } of shared(layout, target)) {
    for (const [name, column] of Object.entries(table.columns)) {
      const { kind } = wanted.columns[name] ?? column;
      if (kind !== column.kind) Object.assign(column, { kind, default: undefined });
    }
  }
};

const alterColumns: Stage = (layout, target) => {
  for (const { table, wanted } of shared(layout, target))
    table.columns = structuredClone(wanted.columns);
};

const dropTables: Stage = (layout, target) => {
  for (const name of Object.keys(layout)) if (!target[name]) delete layout[name];
};

const createIndexes: Stage = (layout, target) =>
  void Object.assign(layout, structuredClone(target));

/** The columns in which rows or old versions may lack a value, with what to put there where that is known. */
export function gaps(current: Layout, target: Layout, fills: Fills) {
  return shared(current, target).flatMap(({ name: table, table: { columns }, wanted }) =>
    Object.entries(wanted.columns).flatMap(([column, { required, default: initial }]) => {
      const [old, fill] = [columns[column], fills.get(`${table}.${column}`)];
      const reshaped = old
        ? required && !old.required
        : required || (fill ?? initial) !== undefined;
      return reshaped || fill !== undefined
        ? [{ table, column, value: fill ?? initial, reshaped }]
        : [];
    }),
  );
}

function fillSql({ table, column, value, reshaped }: ReturnType<typeof gaps>[number]): string {
  const update = `UPDATE ${quote(table)} SET ${quote(column)} = ${value ?? "…"} WHERE ${quote(column)} IS NULL;`;
  if (value === undefined)
    return `-- If rows lack a value, the next step fails. To fill them:\n-- ${update}`;
  return reshaped ? `${fillMark}\n${update}` : update;
}

/** The statements that take a database from one layout to another. Renames have been made already. */
export async function statementsFor(
  engine: EngineName,
  current: Layout,
  target: Layout,
  fills: Fills,
) {
  const statements: string[] = [];
  let layout = current;
  const preparing = engine === "postgres" ? [dropIndexes, dropOldDefaults] : [dropIndexes];
  for (const stage of [...preparing, convert, add, alterColumns, dropTables, createIndexes]) {
    const next = structuredClone(layout);
    stage(next, target, fills);
    if (Object.keys(patchBetween(layout, next)).length > 0) {
      statements.push(...(await statementsBetween(engine, layout, next)));
    }
    layout = next;
    for (const { table, column, kind } of stage === convert ? conversions(current, target) : []) {
      statements.push(convertMark(table, column, kind));
    }
    if (stage === add) statements.push(...gaps(current, target, fills).map(fillSql));
  }
  return statements;
}
