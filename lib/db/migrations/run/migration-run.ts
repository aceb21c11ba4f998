import { keywordsOf } from "../../engines/sql-text.ts";
import type { StoredTable } from "../../engines/stored-tables.ts";
import { startLogging, stopLogging } from "../../log/triggers.ts";
import { bodyOfStatements } from "../actions/actions.ts";
import type { MigrationPlan } from "../replay/replay.ts";
import { findColumn, type TracedColumn } from "../replay/traced-layout.ts";
import type { Workshop } from "./convert-column.ts";
import type { LogReshaper } from "./reshape-log.ts";

/** A migration while it runs. */
export interface MigrationRun extends Workshop {
  plan: MigrationPlan;
  reshaper: LogReshaper;
  /** Their triggers are off. */
  loggedTables: Set<string>;
}

const transactionControl = /(^|;)\s*(begin|commit|end|rollback)(\s+\w+)?\s*(;|$)/i;

export const storedTable = async (
  { tx, dialect }: Workshop,
  table: string,
): Promise<StoredTable | undefined> => (await dialect.describe(tx, table)).get(table);

/** How the layout must have a column after the migration, which knows it by these names. */
export const columnAfter = (
  { left, after }: MigrationPlan,
  table: string,
  column: string,
): TracedColumn | undefined => findColumn(after.tables, left[table]?.columns[column])?.column;

/** Runs SQL as it is. The log follows what it renames, or with `isLogged` records its changes. */
export async function runSql(run: MigrationRun, sql: string, isLogged = false): Promise<void> {
  const { tx, dialect, loggedTables, reshaper } = run;
  if (transactionControl.test(keywordsOf(sql.replace(bodyOfStatements, "create")))) {
    throw new Error("It must not begin or end a transaction, since it runs inside one");
  }
  if (!isLogged) {
    await tx.script(sql);
    await reshaper.afterStatement(sql);
    return;
  }
  await startLogging(tx, dialect, loggedTables);
  tx.beginUnit(undefined);
  await tx.script(sql);
  await tx.keepUnit();
  await tx.flush();
  await stopLogging(tx, dialect, loggedTables);
}
