import { isDeepStrictEqual } from "node:util";
import { quote } from "../../engines/sql-text.ts";
import type { Rebuild } from "../../engines/stored-tables.ts";
import { refuseDuplicates } from "../bad-rows.ts";
import type { MigrationPlan } from "../replay/replay.ts";
import { findColumn, nameAmong } from "../replay/traced-layout.ts";
import type { IndexStep, MigrationStep, TableStep } from "../steps/step-types.ts";
import { columnChooser } from "./choose-column.ts";
import { columnAfter, type MigrationRun, runSql, storedTable } from "./migration-run.ts";
import { convert, dropFillsBeforeCast, fill } from "./value-steps.ts";

// Runs one step of a migration, on tables that another branch may have changed since it was
// written. A generated step is left out if its work is done, or if its table or column has gone.

/** Runs SQL that may clash with something that a rebuild has kept. */
function runMakingWay(run: MigrationRun, sql: string): Promise<void> {
  const runIt = () => runSql(run, sql);
  return run.dialect.makeWayFor?.(run.tx, sql, runIt) ?? runIt();
}

async function rebuild({ tx, dialect, plan }: MigrationRun, step: Rebuild): Promise<void> {
  // A late rebuild also meets what later migrations have made, which it was never meant to drop.
  const isOlder = plan.migration.changes && !plan.migration.changes.found && !plan.isLate;
  const columnNames = new Set(Object.keys(plan.left[step.table]?.columns ?? {}));
  const older = isOlder ? { columnNames, indexNames: plan.after.indexNames } : undefined;
  await dialect.rebuild?.(tx, { ...step, older }, columnChooser(plan, dialect, step));
}

/** Whether the schema's index is still to be made, under the names that the migration knows. */
function isIndexWanted({ migration, left }: MigrationPlan, step: IndexStep): boolean {
  const { table, name, columns, unique } = step;
  // One that the patch lacks follows a rebuild, which has kept the indexes that should be there.
  if (!migration.changes?.patch[table]?.indexes?.[name]) return false;
  return Object.values(left[table]?.indexes ?? {}).some(
    (index) => index.unique === unique && isDeepStrictEqual(index.columns, columns),
  );
}

async function createIndex(run: MigrationRun, step: IndexStep): Promise<void> {
  const { sql, table, name, columns, unique } = step;
  const isOfSchema = step.isGenerated && run.plan.after.indexNames.has(name);
  if (isOfSchema && !isIndexWanted(run.plan, step)) return;

  const stored = await storedTable(run, table);
  if (unique && run.plan.left[table] && columns.every((column) => stored?.columns.has(column))) {
    await refuseDuplicates(run.tx, run.findField, { table, columns });
  }
  await runMakingWay(run, isOfSchema ? sql.replace(/index/i, "$& IF NOT EXISTS") : sql);
}

async function dropRefOf(run: MigrationRun, { table, column = "" }: TableStep): Promise<void> {
  const hasRef = (await storedTable(run, table))?.columns.get(column)?.ref;
  if (hasRef) await run.dialect.alterColumn(run.tx, table, column, { ref: undefined });
}

async function dropColumn(run: MigrationRun, step: TableStep): Promise<void> {
  const { sql, table, column = "" } = step;
  const stored = await storedTable(run, table);
  if (stored && !stored.columns.has(column)) return;

  // SQLite refuses to drop a column that another branch has given an index or a ref.
  for (const [name, { columns }] of stored?.indexes ?? []) {
    const isInTheWay = run.plan.before.indexNames.has(name) && columns.includes(column);
    if (isInTheWay) await run.tx.script(`drop index ${quote(name)}`);
  }
  await dropRefOf(run, step);
  await runMakingWay(run, sql);
}

/** Whether the database already has a new table or column, from a branch that added the same. */
function isAddedTwice(plan: MigrationPlan, { table, column }: TableStep): boolean {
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
function isStaleDefault(plan: MigrationPlan, { table, column = "", literal }: TableStep): boolean {
  const { versions = [], default: final } = columnAfter(plan, table, column) ?? {};
  return literal !== final && versions.some((version) => version.default === literal);
}

/** Whether a generated step is about a table or a column that a later migration has dropped. */
function isTooLate(plan: MigrationPlan, step: MigrationStep): boolean {
  if (!plan.isLate || !plan.migration.changes || !("table" in step)) return false;
  const table = plan.left[step.table];
  if (!table) return false;
  if (!nameAmong(plan.after.tables, table)) return true;

  const isGone = (column: string | undefined): boolean =>
    column !== undefined && column in table.columns && !columnAfter(plan, step.table, column);
  if (step.type === "createIndex") return step.columns.some(isGone);
  return step.type !== "rebuild" && isGone(step.column);
}

export async function runStep(run: MigrationRun, step: MigrationStep): Promise<void> {
  const { plan } = run;
  if (isTooLate(plan, step)) return;
  switch (step.type) {
    case "own":
      if (step.isLogged) return runSql(run, step.sql, true);
      await dropFillsBeforeCast(run, step.sql);
      return runMakingWay(run, step.sql);
    case "createTable":
    case "addColumn":
      return isAddedTwice(plan, step) ? undefined : runMakingWay(run, step.sql);
    case "dropTable":
    case "dropIndex":
    case "dropRef":
      return runMakingWay(run, step.sql.replace(/DROP (TABLE|INDEX|CONSTRAINT)/, "$& IF EXISTS"));
    case "dropColumn":
      return dropColumn(run, step);
    case "addRef":
      // Both branches may have added it.
      await dropRefOf(run, step);
      return runSql(run, step.sql);
    case "setDefault":
      return isStaleDefault(plan, step) ? undefined : runSql(run, step.sql);
    case "createIndex":
      return createIndex(run, step);
    case "rebuild":
      return rebuild(run, step);
    case "cast":
      await dropFillsBeforeCast(run, step.sql);
      return runSql(run, step.sql);
    case "convert":
      return convert(run, step);
    case "fill":
      return fill(run, step);
    case "repair":
      // The runner does that last, when the tables have their final names.
      return;
    default:
      return runSql(run, step.sql);
  }
}
