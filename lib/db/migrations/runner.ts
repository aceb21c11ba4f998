import { BothyError } from "../../schema/error.ts";
import type { Dialect, Transaction } from "../engines/engine.ts";
import { keywordsOf } from "../engines/sql-text.ts";
import { startLogging, stopLogging } from "../log/triggers.ts";
import type { Migration } from "./files.ts";
import { fillIn, statementBreak } from "./marks.ts";
import { type RenamedTable, startReshapingLog } from "./reshape-log.ts";
import { recordApplied } from "./status.ts";

// Runs one migration. on-start.ts decides which to run, and holds the transaction.

/** A trigger's body has a BEGIN and an END of its own, and writes that do not run now. */
const triggerDefinition = /create\s+trigger[\s\S]*/i;
const transactionControl = /(^|;)\s*(begin|commit|end|rollback)(\s+\w+)?\s*(;|$)/i;
const changesTables = /\b(create|alter|drop)\b/i;
const changesRows = /\b(insert|update|delete)\b/i;

async function runStatement(
  tx: Transaction,
  dialect: Dialect,
  statement: string,
  loggedTables: Set<string>,
): Promise<void> {
  const keywords = keywordsOf(statement.replace(triggerDefinition, "create"));
  if (transactionControl.test(keywords)) {
    throw new Error("It must not begin or end a transaction, since it runs inside one");
  }

  // A statement that only changes data is logged like any other write. A fill is not: it changes
  // the documents' shape, old versions included, and makes no new version.
  const isLogged =
    changesRows.test(keywords) && !changesTables.test(keywords) && !fillIn(statement);
  if (!isLogged) {
    await tx.script(statement);
    return;
  }
  await startLogging(tx, dialect, loggedTables);
  await tx.beginUnit(undefined);
  await tx.script(statement);
  await tx.keepUnit();
  await tx.flush();
  await stopLogging(tx, dialect, loggedTables);
}

function adviceFor(name: string, dialect: Dialect, cause: Error): string {
  const folder = `migrations/${name}`;
  const generateAgain = `If no database has applied it, delete ${folder} and generate it again`;
  const unfilled = dialect.unfilledColumn(cause);
  if (!unfilled) {
    return `${cause.message}\n${generateAgain}, or edit its SQL. Otherwise, mend the data.`;
  }
  const field = `${unfilled.table}.${unfilled.column}`;
  return (
    `Some rows have no value for ${field}. ${generateAgain} with --fill ${field}=VALUE. ` +
    "Otherwise, mend those rows."
  );
}

/**
 * Runs a migration in a schema transaction, in which `loggedTables` have their triggers off.
 * Returns the tables that it renamed.
 */
export async function applyMigration(
  tx: Transaction,
  dialect: Dialect,
  migration: Migration,
  loggedTables: Set<string>,
): Promise<RenamedTable[]> {
  const reshaper = await startReshapingLog(tx, dialect, loggedTables);
  try {
    for (const statement of migration.sql.split(statementBreak)) {
      await runStatement(tx, dialect, statement, loggedTables);
      await reshaper.afterStatement(statement);
    }
    await dialect.checkReferences(tx);
  } catch (cause) {
    const { name } = migration;
    const advice = adviceFor(name, dialect, cause as Error);
    const message = `The migration ${name} failed, and the database is as it was. ${advice}`;
    throw new BothyError("E_MIGRATION_FAILED", message, { cause });
  }
  await recordApplied(tx, migration);
  return reshaper.finish();
}
