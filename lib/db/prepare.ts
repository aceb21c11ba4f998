import { BothyError } from "../schema/error.ts";
import { isProd } from "../system/settings.ts";
import type { System } from "../system/system.ts";
import { type Aside, addDrafts, compare, describeDraft, restoreDrafts, setDraftsAside } from "./drafts.ts";
import type { Engine, Transaction } from "./engine.ts";
import { layoutOf } from "./layout.ts";
import {
  applyMigration,
  type Migration,
  migrationStates,
  setLogging,
  shippedMigrations,
  unfinished,
  unfinishedMark,
} from "./migrations.ts";
import { upgradeLibraryTables } from "./tables.ts";

export type Preparing = Pick<System, "schema" | "paths" | "config" | "log">;

const generate = "Run ./task db generate";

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

/** {@link prepareDatabase}, inside a schema transaction that is already open. */
export async function bringUpToDate(tx: Transaction, engine: Engine, sys: Preparing): Promise<string[]> {
  const layout = layoutOf(sys.schema);
  const { dialect } = engine;
  const { config, log } = sys;
  const shipped = config.APP_ENV === "test" ? [] : shippedMigrations(sys.paths.migrations, dialect.name);
  let stored = await dialect.describe(tx);
  const isNew = !stored.has("_bothy_meta");
  await upgradeLibraryTables(tx, dialect);
  const { pending, ahead } = config.APP_ENV === "test" ? { pending: [], ahead: false } : await review(tx, shipped, sys);
  const drafting = !isProd(config) || (shipped.length === 0 && !ahead);
  // A table that only a newer release knows stays logged.
  const logged = new Set([...Object.keys(layout), ...[...stored].filter(([, t]) => t.logged).map(([name]) => name)]);

  if (pending.length > 0 && !isNew) engine.snapshot(`before-${pending[0]?.name}`);
  let asides: Aside[] = [];
  if (pending.length > 0) {
    await setLogging(tx, dialect, logged, false);
    asides = await setDraftsAside(tx);
    for (const migration of pending) await applyMigration(tx, dialect, migration, logged);
    stored = await dialect.describe(tx);
  }

  const { additions, blocked } = await compare(tx, dialect, layout, stored);
  if (drafting) {
    if (additions.length > 0) await setLogging(tx, dialect, logged, false);
    await addDrafts(tx, additions);
    if (blocked.length > 0) log.warn(`The schema needs a migration: ${blocked.join("; ")}. ${generate}.`);
    if (isProd(config) && additions.length > 0) {
      log.warn(`There are no migrations, so tables were made from the schema. ${generate} before it changes.`);
    }
  } else if (!ahead) {
    const lacking = Object.entries(layout).flatMap(([table, { columns }]) =>
      stored.has(table)
        ? Object.keys(columns).flatMap((column) => (stored.get(table)?.columns.has(column) ? [] : [{ table, column }]))
        : [{ table }],
    );
    if (lacking.length > 0) {
      const message = `No migration makes ${lacking.map(describeDraft).join(", ")}. ${generate}. To make tables straight from the schema, as for a trial, set APP_ENV=dev.`;
      throw new BothyError("E_MIGRATION_MISSING", message);
    }
  }
  await restoreDrafts(tx, dialect, asides, log);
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
