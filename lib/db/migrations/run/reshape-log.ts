import type { Dialect, Transaction } from "../../engines/engine.ts";
import type { StoredTable, StoredTables } from "../../engines/stored-tables.ts";
import {
  fillInLog,
  fillInLogFromTable,
  renameFieldInLog,
  renameTableInLog,
  retireFieldInLog,
  retireTableInLog,
} from "../../log/rewrite.ts";
import { textOfLiteral } from "../convert-value.ts";
import { namePattern } from "../marks.ts";

// A migration reshapes the log along with the tables, so that old versions read in today's shape.
// Renames are read from its statements. Drops, and columns that have become required, are found by
// comparing the tables before and after. A conversion sees to the log itself.

export interface RenamedTable {
  from: string;
  to: string;
}

/** Follows one migration as it runs. */
export interface LogReshaper {
  afterStatement(statement: string): Promise<void>;
  /** `literal` is the value, as SQL. */
  afterFill(table: string, column: string, literal: string): Promise<void>;
  /** Call it after the last statement. Returns the tables that were renamed. */
  finish(): Promise<RenamedTable[]>;
}

/** ALTER TABLE a RENAME TO b, or ALTER TABLE a RENAME [COLUMN] old TO new. */
const renaming = new RegExp(
  String.raw`alter\s+table\s+${namePattern}\s+rename\s+` +
    String.raw`(?:column\s+)?(?:${namePattern}\s+)?to\s+${namePattern}`,
  "gi",
);
const commentLine = /^\s*--.*/gm;

function renameKey<T>(map: Map<string, T> | undefined, from: string, to: string): void {
  if (!map?.has(from)) return;
  const value = map.get(from) as T;
  map.delete(from);
  map.set(to, value);
}

/** Call it before a migration's first statement. `loggedTables` gains each renamed table's name. */
export async function startReshapingLog(
  tx: Transaction,
  dialect: Dialect,
  loggedTables: Set<string>,
): Promise<LogReshaper> {
  /** The logged tables as the migration found them, under the names that they have by now. */
  const tablesBefore: StoredTables = new Map(
    [...(await dialect.describe(tx))].filter(([table]) => loggedTables.has(table)),
  );
  /** As "table.column". */
  const filledColumns = new Set<string>();
  const renamedTables: RenamedTable[] = [];

  async function renameColumn(table: string, from: string, to: string): Promise<void> {
    await renameFieldInLog(tx, table, from, to);
    renameKey(tablesBefore.get(table)?.columns, from, to);
  }

  async function renameTable(from: string, to: string): Promise<void> {
    await renameTableInLog(tx, from, to);
    renameKey(tablesBefore, from, to);
    // The old name stays too, since a later migration may give it to a new document.
    loggedTables.add(to);
    renamedTables.push({ from, to });
  }

  async function afterFill(table: string, column: string, literal: string): Promise<void> {
    // A number or a boolean is written the same way in SQL and in JSON.
    const json = literal.startsWith("'") ? JSON.stringify(textOfLiteral(literal)) : literal;
    await fillInLog(tx, table, column, json);
    filledColumns.add(`${table}.${column}`);
  }

  async function afterStatement(statement: string): Promise<void> {
    const renames = statement.replace(commentLine, "").matchAll(renaming);
    for (const [, table = "", column, newName = ""] of renames) {
      // A rebuild renames a scratch table to the old one's name, and must leave its past alone.
      if (!loggedTables.has(table)) continue;
      if (column) await renameColumn(table, column, newName);
      else await renameTable(table, newName);
    }
  }

  async function followColumns(table: string, before: StoredTable, after: StoredTable) {
    for (const column of before.columns.keys()) {
      if (!after.columns.has(column)) await retireFieldInLog(tx, table, column);
    }
    for (const [column, { required }] of after.columns) {
      const becameRequired = required && !before.columns.get(column)?.required;
      if (!becameRequired || filledColumns.has(`${table}.${column}`)) continue;
      // The migration's own SQL has filled the column, with values that only the table knows.
      await fillInLogFromTable(tx, table, column);
    }
  }

  async function finish(): Promise<RenamedTable[]> {
    const tablesAfter = await dialect.describe(tx);
    for (const [table, before] of tablesBefore) {
      const after = tablesAfter.get(table);
      if (after) await followColumns(table, before, after);
      else await retireTableInLog(tx, table);
    }
    return renamedTables;
  }

  return { afterStatement, afterFill, finish };
}
