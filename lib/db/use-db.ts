import { AsyncLocalStorage } from "node:async_hooks";
import { BothyError } from "../schema/error.ts";
import { addCollectedGauge } from "../system/metrics.ts";
import type { Component, System } from "../system/system.ts";
import type { Engine } from "./engines/engine.ts";
import { databaseLocation, openEngine } from "./engines/location.ts";
import { traced } from "./engines/trace.ts";
import { keepSwept } from "./files/keep-swept.ts";
import { forgetErased } from "./log/erased-copies.ts";
import { keepPacked } from "./log/keep-packed.ts";
import { reopenGate } from "./log/pack-gate.ts";
import { sweep } from "./log/retention.ts";
import { prepareDatabase } from "./migrations/on-start.ts";
import { dbFor } from "./queries/driver.ts";
import { loadRules } from "./rules/rule-book.ts";
import { searchedDocuments } from "./search/presence.ts";
import type { Database } from "./store/store.ts";
import { removeAllWatchers } from "./store/tail.ts";

const sweepEveryMs = 60_000;

function newDatabase(engine: Engine, { schema, log, metrics }: System): Database {
  return {
    engine,
    sys: { schema, log },
    takesTurnsUntil: 0,
    unfinished: new Set(),
    closed: false,
    runningScope: new AsyncLocalStorage(),
    watchers: new Set(),
    metrics: {
      transactions: metrics.counter("bothy_transactions_total", "Transactions, by outcome", [
        "outcome",
      ]),
      retries: metrics.counter(
        "bothy_transaction_retries_total",
        "Commits that were tried again after a conflict",
      ),
      commitSeconds: metrics.histogram(
        "bothy_commit_seconds",
        "Time for one commit, which transactions may share",
      ),
    },
  };
}

function addConnectionMetrics({ connectionUse }: Engine, { metrics }: System): void {
  if (!connectionUse) return;
  addCollectedGauge(metrics, {
    name: "bothy_db_connections",
    help: "Open connections to Postgres",
    labelNames: ["state"],
    collect(gauge) {
      const { inUse, idle } = connectionUse();
      gauge.set({ state: "in_use" }, inUse);
      gauge.set({ state: "idle" }, idle);
    },
  });
  addCollectedGauge(metrics, {
    name: "bothy_db_connections_waiting",
    help: "Reads and transactions that wait for a connection",
    collect: (gauge) => gauge.set(connectionUse().waiting),
  });
  addCollectedGauge(metrics, {
    name: "bothy_db_connections_limit",
    help: "The most connections that this process opens",
    collect: (gauge) => gauge.set(connectionUse().limit),
  });
}

async function closeDatabase(database: Database): Promise<void> {
  database.closed = true;
  removeAllWatchers(database);
  // A write that was put off ends by starting another group commit.
  while (database.unfinished.size > 0) await Promise.allSettled(database.unfinished);
  await forgetErased(database);
  await database.engine.close();
}

/**
 * Opens the database at `DATABASE_URL` (by default `storage/<APP_ENV>.db`), applies pending
 * migrations, and adds `db`. In dev it also applies additive changes to the schema, and in test it
 * makes the tables straight from the schema.
 */
export const useDb: Component = async (sys) => {
  if (!sys.config) {
    throw new BothyError("E_DB_MISSING", "useDb needs the settings. List useConfig before it.");
  }
  const engine = await openEngine(databaseLocation(sys), {
    connections: sys.config.DATABASE_CONNECTIONS,
    log: sys.log,
  });
  async function prepare(): Promise<void> {
    const applied = await prepareDatabase(engine, sys);
    for (const name of applied) sys.log.info(`Applied the migration ${name}`);
  }
  try {
    await prepare();
    if (sys.config.PACK_HISTORY === false) await reopenGate(engine);
  } catch (error) {
    await engine.close();
    throw error;
  }

  const database = newDatabase(sys.config.DEBUG_REQUESTS ? traced(engine, sys.log) : engine, sys);
  const store = { database };
  loadRules(database, sys);
  addConnectionMetrics(engine, sys);
  // An earlier process may have ended before it could.
  await forgetErased(database);
  engine.giveSpaceBack?.(sys.log);
  const sweepFilesIfDue = keepSwept({ ...sys, store });
  const sweepTimer = setInterval(() => {
    void sweepFilesIfDue();
    sweep({ ...sys, store }).catch((err) => {
      if (!database.closed) sys.log.warn({ err }, "Could not prune the log");
    });
  }, sweepEveryMs).unref();
  const stopPacking = sys.config.PACK_HISTORY === false ? undefined : keepPacked(database, engine);
  async function startIndexing(): Promise<void> {
    if (searchedDocuments(sys.schema).length === 0) return;
    const { keepIndexed } = await import("./search/keep-indexed.ts");
    keepIndexed(database);
  }
  await startIndexing();

  function stop(): Promise<void> {
    clearInterval(sweepTimer);
    stopPacking?.();
    return closeDatabase(database);
  }
  return {
    ...sys,
    store,
    db: dbFor(store),
    reload: [...sys.reload, () => loadRules(database, sys), prepare, startIndexing],
    stop: [...sys.stop, stop],
  };
};
