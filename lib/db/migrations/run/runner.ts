import { BothyError } from "../../../schema/error.ts";
import type { Dialect, Transaction } from "../../engines/engine.ts";
import { hasCode } from "../../engines/errors.ts";
import { badRowsError, type FindField } from "../bad-rows.ts";
import { type Difference, damageIn } from "../differences.ts";
import { type Rename, renameSql } from "../replay/changes.ts";
import type { MigrationPlan, Replay } from "../replay/replay.ts";
import { findColumn, type TracedLayout } from "../replay/traced-layout.ts";
import { recordApplied } from "../status.ts";
import { lendNames } from "./lend-names.ts";
import { type MigrationRun, runSql, storedTable } from "./migration-run.ts";
import { checkForMissedName, checkNewViews, MissedName } from "./missed-name.ts";
import { repairTables } from "./repair.ts";
import { type RenamedTable, startReshapingLog } from "./reshape-log.ts";
import { runAction } from "./run-action.ts";
import { keepFillsAsDefaults } from "./value-actions.ts";

// Runs one migration. ../on-start.ts decides which to run, and holds the transaction.

/** What all the migrations of one start have in common. */
export interface Migrating {
  tx: Transaction;
  dialect: Dialect;
  /** Their triggers are off. */
  loggedTables: Set<string>;
  /** What all of this release's migrations lead to, and the fields of its schema. */
  finalTables: TracedLayout;
  findField: FindField;
  /** Whether the database has migrations that this release lacks. */
  isAhead: boolean;
}

/** Finds the schema's fields by the names that their columns have in an earlier layout. */
function fieldsKnownAs({ finalTables, findField }: Migrating, layout: TracedLayout): FindField {
  return (table, column) => {
    const final = findColumn(finalTables, layout[table]?.columns[column]);
    return final && findField(final.table, final.name);
  };
}

async function renameWhatExists(run: MigrationRun, renames: Rename[]): Promise<void> {
  for (const rename of renames) {
    const stored = await storedTable(run, rename.table);
    if (stored?.columns.has(rename.column ?? "id")) await runSql(run, renameSql(rename));
  }
}

/** The same text for the same difference, whatever its table and columns are called. */
function identify({ table, column, index, aspect }: Difference, { tables }: Replay): string {
  const traced = tables[table];
  const declared = traced?.indexes[index ?? ""];
  const columns = declared?.columns ?? (column ? [column] : []);
  const origins = columns.map((name) => traced?.columns[name]?.origins[0]);
  return String([traced?.origins[0], ...origins, aspect, declared ? declared.unique : index]);
}

/**
 * Mends what the actions have left different from the layout, such as the name of an index that one
 * branch added while another renamed its table. Damage from before the migration is left alone.
 */
async function settle(run: MigrationRun, oldDamage: Set<string>): Promise<void> {
  const { migration, before, after, isLate, meetsOtherBranch } = run.plan;
  function isToMend(difference: Difference): boolean {
    const { table, column, index, aspect } = difference;
    if (oldDamage.has(identify(difference, after))) return false;
    const wasThere = column && findColumn(before.tables, after.tables[table]?.columns[column]);
    if (aspect === "missing" && wasThere) {
      throw badRowsError(
        `It would lose ${table}.${column} and its data. If no database has applied it, delete ` +
          `migrations/${migration.name} and generate it again.`,
      );
    }
    // With no other branch about, the SQL does what the patch says, unless it was edited not to.
    const patch = migration.changes?.patch[table];
    const named = index ? patch?.indexes?.[index] : patch?.columns?.[column ?? "id"];
    return isLate || meetsOtherBranch || named === undefined;
  }
  await repairTables(run, after, isToMend);
}

async function runMigration(migrating: Migrating, run: MigrationRun): Promise<void> {
  const { tx, dialect, plan } = run;
  const { migration, before, after, isLate, meetsOtherBranch } = plan;
  const oldDamage = damageIn(await dialect.describe(tx), before, dialect);
  const names = isLate || meetsOtherBranch ? lendNames(plan) : { lend: [], restore: [] };

  await renameWhatExists(run, names.lend);
  for (const action of migration.actions) await runAction(run, action);
  await checkNewViews(run);
  await keepFillsAsDefaults(run);
  await renameWhatExists(run, names.restore);

  const withFinalNames = { ...run, findField: fieldsKnownAs(migrating, after.tables) };
  if (migration.changes && !plan.isSettledByHand) {
    await settle(withFinalNames, new Set(oldDamage.map((each) => identify(each, before))));
  }
  // What a migration that this release lacks has done would look like damage.
  if (migration.actions.some(({ type }) => type === "repair") && !migrating.isAhead) {
    await repairTables(withFinalNames, after, () => true);
  }
  await dialect.checkReferences(tx);
}

function adviceFor({ migration, isLate }: MigrationPlan, dialect: Dialect, cause: Error): string {
  if (hasCode(cause, "E_MIGRATION_FAILED")) return cause.message;
  const folder = `migrations/${migration.name}`;
  const generateAgain = `If no database has applied it, delete ${folder} and generate it again`;
  const unfilled = dialect.unfilledColumn(cause);
  if (!unfilled) {
    const note = isLate
      ? "This database has had later migrations, which it may conflict with. "
      : "";
    return `${cause.message}\n${note}${generateAgain}, or edit its SQL. Otherwise, mend the data.`;
  }
  const field = `${unfilled.table}.${unfilled.column}`;
  return (
    `Some rows have no value for ${field}. ${generateAgain} with --fill ${field}=VALUE. ` +
    "Otherwise, mend those rows."
  );
}

/** Runs a migration in a schema transaction. Returns the tables that it renamed. */
export async function applyMigration(
  migrating: Migrating,
  plan: MigrationPlan,
): Promise<RenamedTable[]> {
  const { tx, dialect, loggedTables } = migrating;
  const reshaper = await startReshapingLog(tx, dialect, loggedTables);
  const findField = fieldsKnownAs(migrating, plan.left);
  try {
    await runMigration(migrating, { tx, dialect, loggedTables, findField, plan, reshaper });
  } catch (cause) {
    if (cause instanceof MissedName) throw cause;
    checkForMissedName(plan, cause as Error);
    const advice = adviceFor(plan, dialect, cause as Error);
    const message = `The migration ${plan.migration.name} failed, and the database is as it was.`;
    throw new BothyError("E_MIGRATION_FAILED", `${message} ${advice}`, { cause });
  }
  await recordApplied(tx, plan.migration);
  return reshaper.finish();
}
