import type { Dialect, Transaction } from "../engines/engine.ts";
import type { StoredTables } from "../engines/stored-tables.ts";
import { indexesTable, searchedDocuments } from "../search/presence.ts";
import type { MigrationAction } from "./actions/action-types.ts";
import { readDrafts } from "./drafts.ts";
import type { MigrationPlan } from "./replay/replay.ts";

// What a start does about search indexes. It loads their code only if it has to.

const loadIndexTables = () => import("../search/index-tables.ts");

const keepsValues: MigrationAction["type"][] = [
  ...(["createTable", "addColumn", "setDefault"] as const),
  ...(["createIndex", "dropIndex", "addRef", "dropRef"] as const),
];

/** Whether the log surely gets every change that a migration makes to the values of rows. */
const logsAllChanges = ({ migration, isLate, meetsOtherBranch }: MigrationPlan): boolean =>
  !isLate &&
  !meetsOtherBranch &&
  migration.actions.every((action) =>
    action.type === "own" ? action.isLogged : keepsValues.includes(action.type),
  );

/**
 * Call it before drafts are taken out and migrations are run, and its result afterwards. Any
 * migration has the indexes check all rows, which searches wait for. This spares them if it can.
 */
export async function guardIndexes(
  tx: Transaction,
  stored: StoredTables,
  plans: MigrationPlan[],
): Promise<(() => Promise<void>) | undefined> {
  if (!stored.has(indexesTable)) return undefined;
  const { recheckIndexes, saveChecks } = await loadIndexTables();
  const isHarmless = plans.every(logsAllChanges) && (await readDrafts(tx)).length === 0;
  return isHarmless ? saveChecks(tx) : () => recheckIndexes(tx);
}

/** Makes the indexes that the schema asks for, and drops others. Dev does not keep those first. */
export async function prepareSearch(
  tx: Transaction,
  dialect: Dialect,
  stored: StoredTables,
  { schema, isDev }: { schema: Record<string, unknown>; isDev: boolean },
): Promise<void> {
  const documents = searchedDocuments(schema);
  if (documents.length === 0 && !stored.has(indexesTable)) return;
  const { prepareIndexes } = await loadIndexTables();
  await prepareIndexes(tx, dialect, documents, { dropsAtOnce: isDev });
}
