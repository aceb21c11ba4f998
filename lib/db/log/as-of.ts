import { BothyError } from "../../schema/error.ts";
import type { Ctx } from "../../system/system.ts";
import type { Connection } from "../engines/engine.ts";
import { newestTxIdIn } from "../engines/log-table.ts";
import { dbFor } from "../queries/driver.ts";
import { type Database, type Past, readerOf, storeOf } from "../store/store.ts";
import { queryAsOf } from "./as-of-query.ts";
import { lastTxBy, readHorizon, type TxStamp } from "./horizon.ts";

/** An id below every horizon, for a time whose transactions have been pruned. */
const prunedTxId = -1;

async function txIdAtTime(
  reader: Connection,
  time: number,
  horizon: TxStamp | undefined,
): Promise<number> {
  if (horizon && time < horizon.time) return prunedTxId;
  const last = (await lastTxBy(reader, time)) ?? horizon;
  return last?.id ?? 0;
}

async function checkCommitted(reader: Connection, txId: number): Promise<number> {
  const newest = await newestTxIdIn(reader);
  if (txId <= newest) return txId;
  const message = `asOf: there is no transaction ${txId} yet. The newest is ${newest}.`;
  throw new BothyError("E_HISTORY_INVALID", message);
}

function pastAt(database: Database, moment: number | Date): Past {
  const isTime = moment instanceof Date;
  const label = isTime ? moment.toISOString() : `transaction ${moment}`;
  // A copy, since the caller could change a Date.
  const timeOrId = Number(moment);
  /** Fixed at the first read, so that all reads agree even where the time has not yet come. */
  let pinnedId: number | undefined;

  async function txId(): Promise<number> {
    const reader = readerOf({ database });
    // Read each time, because pruning may pass the moment while this ctx is in use.
    const horizon = await readHorizon(reader);
    if (pinnedId === undefined) {
      const found = isTime
        ? await txIdAtTime(reader, timeOrId, horizon)
        : await checkCommitted(reader, timeOrId);
      // Another read may have got there during the wait.
      pinnedId ??= found;
    }
    if (!horizon || pinnedId >= horizon.id) return pinnedId;

    const oldest = `transaction ${horizon.id}, ${new Date(horizon.time).toISOString()}`;
    const message = `asOf: ${label} has been pruned. History starts at ${oldest}.`;
    throw new BothyError("E_HISTORY_PRUNED", message);
  }

  return { txId, rewrite: async (statement) => queryAsOf(database, await txId(), statement) };
}

function isValidMoment(moment: number | Date): boolean {
  if (moment instanceof Date) return !Number.isNaN(moment.getTime());
  return Number.isSafeInteger(moment) && moment >= 0;
}

/**
 * A read-only ctx in which `lookup`, `history` and `ctx.db` see the documents as they were just
 * after a transaction, or at a time.
 *
 * @example await lookup(asOf(ctx, new Date("2030-01-01")), user, id);
 */
export function asOf<C extends Ctx>(ctx: C, moment: number | Date): C {
  if (!isValidMoment(moment)) {
    const message = `asOf takes the id of a committed transaction or a Date, not ${moment}.`;
    throw new BothyError("E_HISTORY_INVALID", message);
  }
  const present = storeOf(ctx);
  const store = { ...present, scope: undefined, past: pastAt(present.database, moment) };
  return { ...ctx, store, db: dbFor(store) };
}
