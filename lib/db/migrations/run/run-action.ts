import { isDeepStrictEqual } from "node:util";
import { quote } from "../../engines/sql-text.ts";
import type { Rebuild } from "../../engines/stored-tables.ts";
import type { IndexAction, MigrationAction, TableAction } from "../actions/action-types.ts";
import { refuseDuplicates } from "../bad-rows.ts";
import type { MigrationPlan } from "../replay/replay.ts";
import { findColumn, nameAmong } from "../replay/traced-layout.ts";
import { columnChooser } from "./choose-column.ts";
import { columnAfter, type MigrationRun, runSql, storedTable } from "./migration-run.ts";
import { convert, dropFillsBeforeCast, fill } from "./value-actions.ts";

// Runs one action of a migration, on tables that another branch may have changed since it was
// written. A generated action is left out if its work is done, or if its table or column has gone.

/** Runs SQL that may clash with something that a rebuild has kept. */
function runMakingWay(run: MigrationRun, sql: string): Promise<void> {
  const runIt = () => runSql(run, sql);
  return run.dialect.makeWayFor?.(run.tx, sql, runIt) ?? runIt();
}

async function rebuild({ tx, dialect, plan }: MigrationRun, action: Rebuild): Promise<void> {
  // A late rebuild also meets what later migrations have made, which it was never meant to drop.
  const isOlder = plan.migration.changes && !plan.migration.changes.found && !plan.isLate;
  const columnNames = new Set(Object.keys(plan.left[action.table]?.columns ?? {}));
  const older = isOlder ? { columnNames, indexNames: plan.after.indexNames } : undefined;
  await dialect.rebuild?.(tx, { ...action, older }, columnChooser(plan, dialect, action));
}

/** Whether the schema's index is still to be made, under the names that the migration knows. */
function isIndexWanted({ migration, left }: MigrationPlan, action: IndexAction): boolean {
  const { table, name, columns, unique } = action;
  // One that the patch lacks follows a rebuild, which has kept the indexes that should be there.
  if (!migration.changes?.patch[table]?.indexes?.[name]) return false;
  return Object.values(left[table]?.indexes ?? {}).some(
    (index) => index.unique === unique && isDeepStrictEqual(index.columns, columns),
  );
}

async function createIndex(run: MigrationRun, action: IndexAction): Promise<void> {
  const { sql, table, name, columns, unique } = action;
  const isOfSchema = action.isGenerated && run.plan.after.indexNames.has(name);
  if (isOfSchema && !isIndexWanted(run.plan, action)) return;

  const stored = await storedTable(run, table);
  if (unique && run.plan.left[table] && columns.every((column) => stored?.columns.has(column))) {
    await refuseDuplicates(run.tx, run.findField, { table, columns });
  }
  await runMakingWay(run, isOfSchema ? sql.replace(/index/i, "$& IF NOT EXISTS") : sql);
}

async function dropRefOf(run: MigrationRun, { table, column = "" }: TableAction): Promise<void> {
  const hasRef = (await storedTable(run, table))?.columns.get(column)?.ref;
  if (hasRef) await run.dialect.alterColumn(run.tx, table, column, { ref: undefined });
}

async function dropColumn(run: MigrationRun, action: TableAction): Promise<void> {
  const { sql, table, column = "" } = action;
  const stored = await storedTable(run, table);
  if (stored && !stored.columns.has(column)) return;

  // SQLite refuses to drop a column that another branch has given an index or a ref.
  for (const [name, { columns }] of stored?.indexes ?? []) {
    const isInTheWay = run.plan.before.indexNames.has(name) && columns.includes(column);
    if (isInTheWay) await run.tx.script(`drop index ${quote(name)}`);
  }
  await dropRefOf(run, action);
  await runMakingWay(run, sql);
}

/** Whether the database already has a new table or column, from a branch that added the same. */
function isAddedTwice(plan: MigrationPlan, { table, column }: TableAction): boolean {
  const { before, left, after, migration } = plan;
  const added = column
    ? columnAfter(plan, table, column)
    : after.tables[nameAmong(after.tables, left[table]) ?? ""];
  if (!added?.origins.some((origin) => origin.startsWith(`${migration.name}/`))) return false;
  return Boolean(column ? findColumn(before.tables, added) : nameAmong(before.tables, added));
}

/**
 * Whether another branch has converted the column, so that a generated default does not suit it.
 */
function isStaleDefault(
  plan: MigrationPlan,
  { table, column = "", literal }: TableAction,
): boolean {
  const { versions = [], default: final } = columnAfter(plan, table, column) ?? {};
  return literal !== final && versions.some((version) => version.default === literal);
}

/** Whether a generated action is about a table or a column that a later migration has dropped. */
function isTooLate(plan: MigrationPlan, action: MigrationAction): boolean {
  if (!plan.isLate || !plan.migration.changes || !("table" in action)) return false;
  const table = plan.left[action.table];
  if (!table) return false;
  if (!nameAmong(plan.after.tables, table)) return true;

  const isGone = (column: string | undefined): boolean =>
    column !== undefined && column in table.columns && !columnAfter(plan, action.table, column);
  if (action.type === "createIndex") return action.columns.some(isGone);
  return action.type !== "rebuild" && isGone(action.column);
}

export async function runAction(run: MigrationRun, action: MigrationAction): Promise<void> {
  const { plan } = run;
  if (isTooLate(plan, action)) return;
  switch (action.type) {
    case "own":
      if (action.isLogged) return runSql(run, action.sql, true);
      await dropFillsBeforeCast(run, action.sql);
      return runMakingWay(run, action.sql);
    case "createTable":
    case "addColumn":
      return isAddedTwice(plan, action) ? undefined : runMakingWay(run, action.sql);
    case "dropTable":
    case "dropIndex":
    case "dropRef":
      return runMakingWay(run, action.sql.replace(/DROP (TABLE|INDEX|CONSTRAINT)/, "$& IF EXISTS"));
    case "dropColumn":
      return dropColumn(run, action);
    case "addRef":
      // Both branches may have added it.
      await dropRefOf(run, action);
      return runSql(run, action.sql);
    case "setDefault":
      return isStaleDefault(plan, action) ? undefined : runSql(run, action.sql);
    case "createIndex":
      return createIndex(run, action);
    case "rebuild":
      return rebuild(run, action);
    case "cast":
      await dropFillsBeforeCast(run, action.sql);
      return runSql(run, action.sql);
    case "convert":
      return convert(run, action);
    case "fill":
      return fill(run, action);
    case "repair":
      // The runner does that last, when the tables have their final names.
      return;
    default:
      return runSql(run, action.sql);
  }
}
