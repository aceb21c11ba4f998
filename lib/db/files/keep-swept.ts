import type { Ctx } from "../../system/system.ts";
import { documentsOf, infoOf } from "../documents/doc-info.ts";
import { finishBeforeClosing } from "../store/commit.ts";
import { query } from "../store/sql.ts";
import { undiscardedOf } from "./undiscarded.ts";

// Says when files are swept. It loads the code for that only in an app that has files.

const leastIntervalMs = 3_600_000;
/** Keeps the sweeps of a large database to a small share of the time. */
const intervalPerDuration = 200;
/** How long `erase` and `pruneHistory` wait for their sweep. */
const patienceMs = 5000;

const hasRows = async (sys: Ctx, from: string): Promise<boolean> =>
  (await query(sys, `select 1 from ${from} limit 1`)).length > 0;

const declaresFiles = ({ schema }: Ctx): boolean =>
  documentsOf(schema).some((table) => infoOf(table).fileFields.length > 0);

/** Runs one at a time. Each call gets a run that starts after it, which others may share. */
function inTurns(run: () => Promise<void>): () => Promise<void> {
  let last = Promise.resolve();
  let isWaiting = false;
  return () => {
    if (isWaiting) return last;
    isWaiting = true;
    last = last.then(() => {
      isWaiting = false;
      return run();
    });
    return last;
  };
}

/** Gives the database its `sweepFiles`. Returns a function to call each minute. It never fails. */
export function keepSwept(sys: Ctx): () => Promise<void> {
  const { database } = sys.store;
  let nextSweepAt = 0;

  function sweeper(sweep: () => Promise<void>): () => Promise<void> {
    const report = (err: unknown): void => {
      const message = "Could not sweep files, so erased ones may remain; will try again";
      if (!database.closed) sys.log.error({ err }, message);
    };
    return inTurns(() => finishBeforeClosing(database, sweep().catch(report)));
  }

  const sweepers = {
    doubted: sweeper(async () => {
      const hasWork =
        undiscardedOf(sys).size > 0 ||
        (await hasRows(sys, "_bothy_files where is_doubted = 1")) ||
        (await hasRows(sys, "_bothy_removed_files"));
      if (hasWork) await (await import("./sweep.ts")).sweepDoubted(sys);
    }),
    all: sweeper(async () => {
      const startedAt = Date.now();
      nextSweepAt = Number.POSITIVE_INFINITY;
      try {
        const hasFiles = declaresFiles(sys) || (await hasRows(sys, "_bothy_files"));
        if (hasFiles) await (await import("./sweep.ts")).sweepAll(sys);
      } finally {
        const interval = (Date.now() - startedAt) * intervalPerDuration;
        nextSweepAt = Date.now() + Math.max(interval, leastIntervalMs);
      }
    }),
  };

  const withPatience = (sweep: () => Promise<void>) => (): Promise<void> =>
    new Promise((resolve) => {
      const timer = setTimeout(resolve, patienceMs);
      database.runningScope.exit(sweep).then(() => {
        clearTimeout(timer);
        resolve();
      });
    });
  database.sweepFiles = {
    all: withPatience(sweepers.all),
    doubted: withPatience(sweepers.doubted),
  };

  return async () => {
    await sweepers.doubted();
    if (Date.now() >= nextSweepAt) await sweepers.all();
  };
}
