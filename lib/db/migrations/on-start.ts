import { libraryTables } from "../store/library-tables.ts";
import { BothyError } from "../../schema/error.ts";
import { isProd } from "../../system/settings.ts";
import type { System } from "../../system/system.ts";
import {
  type Aside,
  addDrafts,
  compare,
  describeDraft,
  restoreDrafts,
  restorePlaced,
  setDraftsAside,
} from "./dev-sync.ts";
import type { Engine, StoredTable, Transaction } from "../engines/engine.ts";
import { type Layout, layoutOf } from "./layout.ts";
import {
  applyMigration,
  loggedIn,
  type Migration,
  migrationStates,
  setLogging,
  shippedMigrations,
  unfinished,
  unfinishedMark,
} from "./runner.ts";
import { metaTable, upgradeFormats } from "../store/meta.ts";

export type Preparing = Pick<System, "schema" | "paths" | "config" | "log">;

const generate = "Run ./task db generate";
const startOver =
  "Delete the pending migrations, generate one from the schema that made this database, and then one for what has changed since.";

/** The migrations to run, and whether a newer release has been here. */
async function review(tx: Transaction, shipped: Migration[], { log, config }: Preparing) {
  const states = await migrationStates(tx, shipped);
  const named = (wanted: string): string[] => states.filter(({ state }) => state === wanted).map(({ name }) => name);
  const [changed] = named("changed");
  if (changed) {
    const message = `The migration ${changed} was edited after it was applied to this database. Put it back as it was, and make the change in a new one: ./task db generate --custom.`;
    throw new BothyError("E_MIGRATION_CHANGED", message);
  }
  const unknown = named("unknown");
  if (unknown.length > 0) {
    log.warn(`The database has migrations that this release lacks, so parts of it may fail: ${unknown.join(", ")}`);
  }
  const pending = shipped.filter(({ name }) => named("pending").includes(name));
  const stop = pending.find(({ sql }) => sql.includes(unfinishedMark));
  if (stop && isProd(config)) throw unfinished(stop.name);
  if (stop) log.warn(unfinished(stop.name).message);
  return { pending: stop ? pending.slice(0, pending.indexOf(stop)) : pending, ahead: unknown.length > 0 };
}

function requireLayout(layout: Layout, stored: Map<string, StoredTable>): void {
  const lacking = Object.entries(layout).flatMap(([table, { columns }]) => {
    const held = stored.get(table)?.columns;
    return held ? Object.keys(columns).flatMap((column) => (held.has(column) ? [] : { table, column })) : { table };
  });
  if (lacking.length === 0) return;
  const message = `No migration makes ${lacking.map(describeDraft).join(", ")}. ${generate}. To make tables straight from the schema, as for a trial, set APP_ENV=dev.`;
  throw new BothyError("E_MIGRATION_MISSING", message);
}

/** {@link prepareDatabase}, inside a schema transaction that is already open. */
export async function bringUpToDate(tx: Transaction, engine: Engine, sys: Preparing): Promise<string[]> {
  const { dialect } = engine;
  const { config, log } = sys;
  const layout = layoutOf(sys.schema);
  const migrating = config.APP_ENV !== "test";
  const shipped = migrating ? shippedMigrations(sys.paths.migrations, dialect.name) : [];
  const found = await dialect.describe(tx);
  await upgradeFormats(tx, dialect, libraryTables);
  const { pending, ahead } = migrating ? await review(tx, shipped, sys) : { pending: [], ahead: false };
  const drafting = !isProd(config) || (shipped.length === 0 && !ahead);
  // A table that only a newer release knows stays logged.
  const logged = new Set([...Object.keys(layout), ...loggedIn(found)]);

  let stored = found;
  let asides: Aside[] = [];
  if (pending.length > 0 && found.has(metaTable)) engine.snapshot(`before-${pending[0]?.name}`);
  if (pending.length > 0 || (drafting && (await compare(tx, dialect, layout, found)).redoable)) {
    await setLogging(tx, dialect, logged, false);
    asides = await setDraftsAside(tx, found);
    for (const migration of pending) {
      for (const [from, to] of await applyMigration(tx, dialect, migration, logged)) {
        asides = asides.map((aside) => (aside.column && aside.table === from ? { ...aside, table: to } : aside));
      }
      asides = await restorePlaced(tx, dialect, asides);
    }
    stored = await dialect.describe(tx);
  }

  if (drafting) {
    const { additions, blocked } = await compare(tx, dialect, layout, stored);
    if (additions.length > 0) await setLogging(tx, dialect, logged, false);
    await addDrafts(tx, additions);
    if (blocked.length > 0) log.warn(`The schema needs a migration: ${blocked.join("; ")}. ${generate}.`);
    if (isProd(config) && additions.length > 0) {
      log.warn(`There are no migrations, so tables were made from the schema. ${generate} before it changes.`);
    }
  } else if (!ahead) requireLayout(layout, stored);
  for (const aside of await restoreDrafts(tx, dialect, asides)) {
    const problem = `Data written to ${describeDraft(aside)} before it had a migration no longer fits.`;
    if (isProd(config))
      throw new BothyError("E_MIGRATION_FAILED", `${problem} The database is as it was. ${startOver}`);
    log.warn(`${problem} It is kept in ${aside.holder}.`);
  }
  await setLogging(tx, dialect, logged, true);
  return pending.map(({ name }) => name);
}

/**
 * Makes the database fit the library and the schema, in one transaction under a lock, so that several processes can
 * start together and a failure changes nothing. Gives the names of the migrations that it applied.
 */
export async function prepareDatabase(engine: Engine, sys: Preparing): Promise<string[]> {
  const tx = await engine.begin("schema");
  try {
    const applied = await bringUpToDate(tx, engine, sys);
    await tx.commit();
    return applied;
  } finally {
    await tx.rollback();
  }
}
