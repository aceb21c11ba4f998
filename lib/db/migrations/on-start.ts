import { BothyError } from "../../schema/error.ts";
import { isProd } from "../../system/settings.ts";
import type { System } from "../../system/system.ts";
import type { Dialect, Engine, Transaction } from "../engines/engine.ts";
import type { StoredTables } from "../engines/stored-tables.ts";
import { loggedTablesIn, startLogging, stopLogging } from "../log/triggers.ts";
import { libraryTables } from "../store/library-tables.ts";
import { metaTable, upgradeFormats } from "../store/meta.ts";
import { fieldsIn } from "./bad-rows.ts";
import { canRemakeDrafts, makeDrafts, planSync } from "./dev-sync.ts";
import type { Difference } from "./differences.ts";
import { describeDraft } from "./drafts.ts";
import { type Examination, examine } from "./examine.ts";
import { type Migration, shippedMigrations, unfinishedError } from "./files.ts";
import { type Layout, layoutOf } from "./layout.ts";
import { unfinishedMark } from "./marks.ts";
import { parseMigration } from "./replay/changes.ts";
import { planMigrations } from "./replay/replay.ts";
import { MissedName } from "./run/missed-name.ts";
import { applyMigration } from "./run/runner.ts";
import {
  restoreReadyRows,
  restoreRemainingRows,
  type SavedRows,
  takeOutDrafts,
} from "./saved-rows.ts";
import { guardIndexes, prepareSearch } from "./search-indexes.ts";
import { type MigrationState, migrationStatesIn } from "./status.ts";

// Makes a database fit the library and the app, at each start and at each reload in dev:
//
//   1. Upgrade the library's own tables.
//   2. Run the app's pending migrations, with any drafts taken out. Tests run no migrations.
//   3. Compare the tables with the schema, and warn of what differs. Make drafts for what the
//      schema adds. Production refuses instead, unless the app has no migrations at all.
//   4. Put the old drafts' data back, and give each table its triggers for the log.
//   5. Make the search indexes that the schema asks for.
//   6. Close the tables to a provider's API roles.

/** The parts of a system that preparing its database needs. */
export type SystemToPrepare = Pick<System, "schema" | "paths" | "config" | "log">;

/** What all the stages work with. */
interface Preparation {
  tx: Transaction;
  dialect: Dialect;
  sys: SystemToPrepare;
  layout: Layout;
  /** The tables whose changes go to the log. */
  loggedTables: Set<string>;
  /** What earlier attempts have failed for. */
  misses: MissedName[];
}

interface MigrationsToRun {
  applied: Migration[];
  pending: Migration[];
  /** Whether the database has migrations that this release lacks, as after a rollback. */
  isAhead: boolean;
}

const runGenerate = "Run ./task db generate";

async function migrationsToRun(
  { tx, sys: { log, config } }: Preparation,
  shipped: Migration[],
): Promise<MigrationsToRun> {
  const states = await migrationStatesIn(tx, shipped);
  const namesOf = (wanted: MigrationState["state"]): string[] =>
    states.filter(({ state }) => state === wanted).map(({ name }) => name);

  const [changed] = namesOf("changed");
  if (changed) {
    throw new BothyError(
      "E_MIGRATION_CHANGED",
      `The migration ${changed} was edited after it was applied to this database. ` +
        "Put it back as it was, and make the change in a new one: ./task db generate --custom.",
    );
  }
  const unknown = namesOf("unknown");
  const isAhead = unknown.length > 0;
  if (isAhead) {
    log.warn(
      "The database has migrations that this release lacks, " +
        `so parts of it may fail: ${unknown.join(", ")}`,
    );
  }

  const pendingNames = namesOf("pending");
  const pending = shipped.filter(({ name }) => pendingNames.includes(name));
  const applied = shipped.filter((migration) => !pending.includes(migration));
  const unfinished = pending.find(({ sql }) => sql.includes(unfinishedMark));
  if (!unfinished) return { applied, pending, isAhead };
  if (isProd(config)) throw unfinishedError(unfinished.name);
  log.warn(unfinishedError(unfinished.name).message);
  return { applied, pending: pending.slice(0, pending.indexOf(unfinished)), isAhead };
}

/** Takes the drafts out, and runs the migrations. Returns the drafts' data that is not yet back. */
async function migrate(
  { tx, dialect, sys, loggedTables, misses }: Preparation,
  { applied, pending, isAhead }: MigrationsToRun,
  stored: StoredTables,
): Promise<SavedRows[]> {
  const parsed = pending.map((migration) => ({
    ...parseMigration(migration),
    missedNames: misses
      .filter((miss) => miss.migration === migration.name)
      .map(({ missed }) => missed),
  }));
  const plans = pending.length > 0 ? planMigrations(applied.map(parseMigration), parsed) : [];
  const finalTables = plans.at(-1)?.after.tables ?? {};
  const findField = fieldsIn(sys.schema);
  const migrating = { tx, dialect, loggedTables, finalTables, findField, isAhead };

  const settleIndexes = await guardIndexes(tx, stored, plans);
  await stopLogging(tx, dialect, loggedTables);
  let waiting = await takeOutDrafts(tx, stored);
  for (const plan of plans) {
    const renamedTables = await applyMigration(migrating, plan);
    for (const { from, to } of renamedTables) {
      // A draft column belongs in its table, whatever that is now called.
      for (const saved of waiting) if (saved.column && saved.table === from) saved.table = to;
    }
    waiting = await restoreReadyRows(tx, dialect, waiting);
  }
  await settleIndexes?.();
  return waiting;
}

function warnOfUnmigrated({ log }: SystemToPrepare, differences: { description: string }[]): void {
  if (differences.length === 0) return;
  const list = differences.map(({ description }) => description).join("; ");
  log.warn(`The schema needs a migration: ${list}. ${runGenerate}.`);
}

const damageMessage = ({ damage }: Examination): string =>
  "The database differs from what its migrations should have made: " +
  `${damage.map(({ description }) => description).join("; ")}. ` +
  `${runGenerate} --repair, and apply the migration that it writes.`;

async function syncWithSchema(
  preparation: Preparation,
  stored: StoredTables,
  { damage, edits, unmigrated }: Examination,
): Promise<void> {
  const { tx, dialect, sys, layout, loggedTables } = preparation;
  const plan = await planSync(tx, dialect, layout, stored);
  // An index that has been lost is left to the repair, as the rows may no longer allow it.
  const newDrafts = plan.newDrafts.filter(
    ({ index }) => !index || !damage.some((difference) => difference.index === index),
  );
  const hasNewDrafts = newDrafts.length > 0;
  if (hasNewDrafts) {
    await stopLogging(tx, dialect, loggedTables);
    await makeDrafts(tx, newDrafts, fieldsIn(sys.schema));
  }

  const leftOver = unmigrated.filter(({ aspect }) => aspect === "extra");
  const explained = [...damage, ...edits].map(({ description }) => description);
  const obstacles = plan.obstacles.filter(({ description }) => !explained.includes(description));
  warnOfUnmigrated(sys, [...obstacles, ...leftOver]);
  if (hasNewDrafts && isProd(sys.config)) {
    sys.log.warn(
      "There are no migrations, so tables were made from the schema. " +
        `${runGenerate} before it changes.`,
    );
  }
}

/** Throws if the database lacks a table or a column that the schema has. */
function checkNothingMissing(examination: Examination): void {
  const isMissing = ({ aspect, index }: Difference): boolean => aspect === "missing" && !index;
  if (examination.damage.some(isMissing)) {
    throw new BothyError("E_MIGRATION_MISSING", damageMessage(examination));
  }
  const missing = examination.unmigrated.filter(isMissing);
  if (missing.length === 0) return;
  throw new BothyError(
    "E_MIGRATION_MISSING",
    `No migration makes ${missing.map(describeDraft).join(", ")}. ${runGenerate}. ` +
      "To make tables straight from the schema, as for a trial, set APP_ENV=dev.",
  );
}

/** Data with no place to go back to is a warning in dev, and stops production from starting. */
function reportStranded({ config, log }: SystemToPrepare, saved: SavedRows): void {
  const draft = describeDraft(saved);
  const problem = `Data written to ${draft} before it had a migration no longer fits.`;
  if (isProd(config)) {
    throw new BothyError(
      "E_MIGRATION_FAILED",
      `${problem} The database is as it was. Delete the pending migrations, generate one from ` +
        "the schema that made this database, and then one for what has changed since.",
    );
  }
  log.warn(`${problem} It is kept in ${saved.holder}.`);
}

/** Returns the names of the migrations that it applied. */
async function prepareInTransaction(
  tx: Transaction,
  engine: Engine,
  sys: SystemToPrepare,
  misses: MissedName[],
): Promise<string[]> {
  const { dialect } = engine;
  const layout = layoutOf(sys.schema);
  const usesMigrations = sys.config.APP_ENV !== "test";
  const shipped = usesMigrations ? shippedMigrations(sys.paths.migrations, dialect.name) : [];
  let stored = await dialect.describe(tx);
  const isNewDatabase = !stored.has(metaTable);
  // A table that only a newer release knows stays logged.
  const loggedTables = new Set([...Object.keys(layout), ...loggedTablesIn(stored)]);
  const preparation: Preparation = { tx, dialect, sys, layout, loggedTables, misses };

  const guardTables = await engine.guardTables?.(tx);
  await upgradeFormats(tx, dialect, libraryTables);

  const toRun: MigrationsToRun = usesMigrations
    ? await migrationsToRun(preparation, shipped)
    : { applied: [], pending: [], isAhead: false };
  const { pending, isAhead } = toRun;
  const allowsDrafts = !isProd(sys.config) || (shipped.length === 0 && !isAhead);
  const [firstPending] = pending;
  const needsSnapshot = firstPending && !isNewDatabase && misses.length === 0;
  if (needsSnapshot) engine.snapshot(`before-${firstPending.name}`);

  // With nothing to migrate, the drafts are still taken out where that undoes a slip in the schema.
  const isDev = sys.config.APP_ENV === "dev";
  const takesOutDrafts =
    pending.length > 0 ||
    (allowsDrafts && canRemakeDrafts(await planSync(tx, dialect, layout, stored), isDev));
  let waitingRows: SavedRows[] = [];
  if (takesOutDrafts) {
    waitingRows = await migrate(preparation, toRun, stored);
    stored = await dialect.describe(tx);
  }

  // An older release cannot tell what a newer migration has done from damage.
  const applied = shipped.filter((each) => toRun.applied.includes(each) || pending.includes(each));
  const examination: Examination =
    usesMigrations && !isAhead
      ? await examine(tx, dialect, { layout, stored, applied })
      : { damage: [], edits: [], unmigrated: [] };
  if (allowsDrafts) {
    await syncWithSchema(preparation, stored, examination);
  } else {
    checkNothingMissing(examination);
    warnOfUnmigrated(sys, examination.unmigrated);
  }
  if (examination.damage.length > 0) sys.log.warn(damageMessage(examination));

  const stranded = await restoreRemainingRows(tx, dialect, waitingRows, fieldsIn(sys.schema));
  for (const saved of stranded) reportStranded(sys, saved);
  await startLogging(tx, dialect, loggedTables);
  await prepareSearch(tx, dialect, stored, { schema: sys.schema, isDev });
  await guardTables?.(
    [...loggedTables],
    applied.map(({ sql }) => sql),
  );
  return pending.map(({ name }) => name);
}

/**
 * {@link prepareDatabase}, but it leaves the transaction open. `checkFirst` is called in that
 * transaction before anything is changed.
 */
export async function beginPrepared(
  engine: Engine,
  sys: SystemToPrepare,
  checkFirst?: (tx: Transaction) => Promise<void>,
): Promise<{ tx: Transaction; applied: string[] }> {
  const misses: MissedName[] = [];
  while (true) {
    const tx = await engine.begin("schema");
    try {
      await checkFirst?.(tx);
      return { tx, applied: await prepareInTransaction(tx, engine, sys, misses) };
    } catch (error) {
      await tx.rollback();
      if (!(error instanceof MissedName)) throw error;
      misses.push(error);
    }
  }
}

/**
 * Makes the database fit the library and the schema. It does so in one transaction under a lock, so
 * that several processes can start together and a failure changes nothing. Returns the names of the
 * migrations that it applied.
 */
export async function prepareDatabase(engine: Engine, sys: SystemToPrepare): Promise<string[]> {
  const { tx, applied } = await beginPrepared(engine, sys);
  try {
    await tx.commit();
    return applied;
  } finally {
    await tx.rollback();
  }
}
