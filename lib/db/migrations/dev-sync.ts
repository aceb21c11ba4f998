import { BothyError } from "../../schema/error.ts";
import type { Connection, Dialect, Transaction } from "../engines/engine.ts";
import { quote } from "../engines/sql-text.ts";
import type { StoredTables } from "../engines/stored-tables.ts";
import { describeDuplicates, type FindField } from "./bad-rows.ts";
import { compareColumn } from "./differences.ts";
import { type Draft, holdsDataSql, readDrafts, writeDrafts } from "./drafts.ts";
import type { ColumnLayout, Layout, TableLayout } from "./layout.ts";
import { addColumnSql, createIndexSql, createTableSql } from "./layout-sql.ts";

// Keeps a database in step with the schema while there is no migration for a change. Whatever can
// be added without touching any data is added, as a draft. The rest has to wait for a migration.

/** A draft that is yet to be made, with the SQL that makes it. */
interface NewDraft extends Draft {
  sql: string;
  /** Set for a unique key on a table that may have rows. */
  uniqueColumns?: string[];
}

/** Something that differs from the schema, and cannot be mended by adding a draft. */
interface Obstacle {
  description: string;
  /**
   * Set where making a draft afresh would clear it, with no loss.
   * - empty: the draft has no data, such as a field whose name was mistyped.
   * - rule: only an index or a ref's onDelete differs.
   */
  draftFault?: "empty" | "rule";
}

export interface SyncPlan {
  /** In the order in which to make them. */
  newDrafts: NewDraft[];
  obstacles: Obstacle[];
}

/** A plan while it is being made. */
interface Planning {
  connection: Connection;
  dialect: Dialect;
  stored: StoredTables;
  drafts: Draft[];
  newTables: NewDraft[];
  newColumns: NewDraft[];
  newIndexes: NewDraft[];
  obstacles: Obstacle[];
}

async function hasRows(connection: Connection, table: string, where = "true"): Promise<boolean> {
  const rows = await connection.values(`select 1 from ${quote(table)} where ${where} limit 1`);
  return rows.length > 0;
}

/** The draft that made a column, either by itself or as part of a whole table. */
const draftOfColumn = ({ drafts }: Planning, table: string, column: string): Draft | undefined =>
  drafts.find(
    (draft) => draft.table === table && !draft.index && (draft.column ?? column) === column,
  );

/** Notes that a column which the database has is not as the schema asks. */
async function noteWrongColumn(planning: Planning, table: string, column: string, how: string) {
  const draft = draftOfColumn(planning, table, column);
  const isEmpty =
    draft && !(await hasRows(planning.connection, table, holdsDataSql(draft, column)));
  const description = `the field ${table}.${column} ${how}`;
  planning.obstacles.push({ description, draftFault: isEmpty ? "empty" : undefined });
}

async function checkColumn(planning: Planning, table: string, name: string, wanted: ColumnLayout) {
  const actual = planning.stored.get(table)?.columns.get(name);
  if (!actual) return;
  const isDraft = draftOfColumn(planning, table, name) !== undefined;
  for (const { aspect, description } of compareColumn(planning.dialect, name, wanted, actual)) {
    const isRule =
      aspect === "extra" || (aspect === "ref" && actual.ref?.table === wanted.ref?.table);
    if (isDraft && isRule) {
      const field = `the field ${table}.${name}`;
      planning.obstacles.push({ description: `${field} ${description}`, draftFault: "rule" });
    } else if (aspect !== "extra") {
      // An extra ref may have been made by hand, which only the migrations can tell.
      await noteWrongColumn(planning, table, name, description);
    }
  }
}

/** Plans a new table. Returns its first columns: a ref to a later table is added afterwards. */
function planTable(planning: Planning, table: string, wanted: TableLayout): string[] {
  const { dialect, stored, newTables } = planning;
  const exists = (name: string): boolean =>
    stored.has(name) || newTables.some((planned) => planned.table === name);
  const columns = Object.entries(wanted.columns).filter(([, { ref }]) => !ref || exists(ref.table));
  newTables.push({ table, sql: createTableSql(dialect, table, columns) });
  return columns.map(([name]) => name);
}

/** Whether adding a column would leave rows with no value where one is required. */
async function needsFill(planning: Planning, table: string, column: ColumnLayout) {
  if (!planning.stored.has(table) || !column.required || column.default !== undefined) return false;
  // A table that a migration made may have rows in other databases, even if it has none here.
  const isDraftTable = draftOfColumn(planning, table, "id") !== undefined;
  return !isDraftTable || (await hasRows(planning.connection, table));
}

/** Plans a table's columns. `columnNames` has those that exist, and gains each that is planned. */
async function planColumns(
  planning: Planning,
  table: string,
  wanted: TableLayout,
  columnNames: Set<string>,
): Promise<void> {
  const { dialect, newColumns, obstacles } = planning;
  const removed = [...columnNames].filter((name) => !Object.hasOwn(wanted.columns, name));
  for (const name of removed) {
    await noteWrongColumn(planning, table, name, "is in the database but not in the schema");
  }
  const lostMigratedColumn = removed.some((name) => !draftOfColumn(planning, table, name));

  for (const [name, column] of Object.entries(wanted.columns)) {
    await checkColumn(planning, table, name, column);
    if (columnNames.has(name)) continue;

    const refuse = (why: string): void => {
      obstacles.push({ description: `the field ${table}.${name} ${why}` });
    };
    if (lostMigratedColumn) {
      refuse("is new, and may be a rename");
    } else if (await needsFill(planning, table, column)) {
      refuse("is new and required, with no fixed default for the rows that exist");
    } else {
      const sql = addColumnSql(dialect, table, name, column);
      newColumns.push({ table, column: name, default: column.default, sql });
      columnNames.add(name);
    }
  }
}

function planIndexes(
  { stored, drafts, newIndexes, obstacles }: Planning,
  table: string,
  wanted: TableLayout,
  columnNames: Set<string>,
): void {
  for (const [name, index] of Object.entries(wanted.indexes)) {
    if (stored.get(table)?.indexes.has(name)) continue;
    if (!index.columns.every((column) => columnNames.has(column))) continue;
    const uniqueColumns = index.unique && stored.has(table) ? index.columns : undefined;
    newIndexes.push({ table, index: name, sql: createIndexSql(table, name, index), uniqueColumns });
  }
  for (const draft of drafts) {
    if (draft.table !== table || !draft.index || wanted.indexes[draft.index]) continue;
    const description = `the index ${draft.index} is in the database but not in the schema`;
    obstacles.push({ description, draftFault: "rule" });
  }
}

/** Compares the stored tables with the layout. It changes nothing. */
export async function planSync(
  connection: Connection,
  dialect: Dialect,
  layout: Layout,
  stored: StoredTables,
): Promise<SyncPlan> {
  const planning: Planning = {
    connection,
    dialect,
    stored,
    drafts: await readDrafts(connection),
    newTables: [],
    newColumns: [],
    newIndexes: [],
    obstacles: [],
  };
  for (const [table, wanted] of Object.entries(layout)) {
    const actual = stored.get(table);
    const columnNames = new Set(
      actual ? actual.columns.keys() : planTable(planning, table, wanted),
    );
    await planColumns(planning, table, wanted, columnNames);
    planIndexes(planning, table, wanted, columnNames);
  }
  const { newTables, newColumns, newIndexes, obstacles } = planning;
  return { newDrafts: [...newTables, ...newColumns, ...newIndexes], obstacles };
}

/**
 * Whether taking the drafts out and making them afresh would clear every obstacle, with no loss.
 * Only dev does that for a rule. Elsewhere an older release would undo a newer one's unique key.
 */
export const canRemakeDrafts = ({ obstacles }: SyncPlan, isDev: boolean): boolean =>
  obstacles.length > 0 &&
  obstacles.every(({ draftFault }) => draftFault === "empty" || (draftFault === "rule" && isDev));

/** Makes some drafts, and adds them to the database's list. */
export async function makeDrafts(
  tx: Transaction,
  newDrafts: NewDraft[],
  findField: FindField,
): Promise<void> {
  for (const { table, sql, uniqueColumns: columns } of newDrafts) {
    const duplicates = columns && (await describeDuplicates(tx, findField, { table, columns }));
    if (duplicates) {
      const advice =
        "Take the key out of the schema, change or delete the extra rows, and put it back.";
      throw new BothyError("E_TX_UNIQUE", duplicates + advice);
    }
    await tx.script(sql);
  }
  const made = newDrafts.map(({ sql: _sql, uniqueColumns: _columns, ...draft }) => draft);
  await writeDrafts(tx, [...(await readDrafts(tx)), ...made]);
}
