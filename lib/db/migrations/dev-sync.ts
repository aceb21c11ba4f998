import type { Connection, Dialect, StoredTables, Transaction } from "../engines/engine.ts";
import { quote } from "../engines/sql-text.ts";
import { type Draft, holdsDataSql, readDrafts, writeDrafts } from "./drafts.ts";
import type { ColumnLayout, Layout, TableLayout } from "./layout.ts";
import { addColumnSql, createIndexSql, createTableSql } from "./layout-sql.ts";

// Keeps a database in step with the schema while there is no migration for a change. Whatever can
// be added without touching any data is added, as a draft. The rest has to wait for a migration.

/** A draft that is yet to be made, with the SQL that makes it. */
interface NewDraft extends Draft {
  sql: string;
}

/** Something that differs from the schema, and cannot be mended by adding a draft. */
interface Obstacle {
  description: string;
  /** Whether it is a draft with no data in it, such as a field whose name was mistyped. */
  isEmptyDraft: boolean;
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
  const isEmptyDraft =
    draft !== undefined &&
    !(await hasRows(planning.connection, table, holdsDataSql(draft, column)));
  planning.obstacles.push({ description: `the field ${table}.${column} ${how}`, isEmptyDraft });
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
  const { dialect, stored, newColumns, obstacles } = planning;
  const removed = [...columnNames].filter((name) => !Object.hasOwn(wanted.columns, name));
  for (const name of removed) {
    await noteWrongColumn(planning, table, name, "is in the database but not in the schema");
  }
  const lostMigratedColumn = removed.some((name) => !draftOfColumn(planning, table, name));

  for (const [name, column] of Object.entries(wanted.columns)) {
    const actual = stored.get(table)?.columns.get(name);
    if (actual) {
      // The dialect's type may go on with a collation, which the stored type leaves out.
      const hasSameType = dialect.types[column.kind].startsWith(actual.type);
      if (!hasSameType || actual.required !== column.required) {
        const how = "has changed its type, or whether it is required";
        await noteWrongColumn(planning, table, name, how);
      }
    }
    if (columnNames.has(name)) continue;

    const refuse = (why: string): void => {
      obstacles.push({ description: `the field ${table}.${name} ${why}`, isEmptyDraft: false });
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
  { stored, newIndexes }: Planning,
  table: string,
  wanted: TableLayout,
  columnNames: Set<string>,
): void {
  for (const [name, index] of Object.entries(wanted.indexes)) {
    if (stored.get(table)?.indexes.has(name)) continue;
    if (!index.columns.every((column) => columnNames.has(column))) continue;
    newIndexes.push({ table, index: name, sql: createIndexSql(table, name, index) });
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
 */
export const onlyEmptyDraftsDiffer = ({ obstacles }: SyncPlan): boolean =>
  obstacles.length > 0 && obstacles.every(({ isEmptyDraft }) => isEmptyDraft);

/** Makes a plan's drafts, and adds them to the database's list. */
export async function makeDrafts(tx: Transaction, { newDrafts }: SyncPlan): Promise<void> {
  await tx.script(newDrafts.map(({ sql }) => sql).join(";\n"));
  const made = newDrafts.map(({ sql: _sql, ...draft }) => draft);
  await writeDrafts(tx, [...(await readDrafts(tx)), ...made]);
}
