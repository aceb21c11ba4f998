import { BothyError } from "../../schema/error.ts";
import type { Ctx } from "../../system/system.ts";
import type { Connection } from "../engines/engine.ts";
import { dbFor } from "../queries/driver.ts";
import { type Database, type Past, readerOf, storeOf } from "../store/store.ts";
import { queryAsOf } from "./as-of-query.ts";
import type { Moment } from "./as-of-table.ts";
import { lastTxBy, readHorizon, type TxStamp } from "./horizon.ts";
import { lastSeqUpTo } from "./last-seq.ts";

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

/** A transaction with more rows than this is not gone through, but searched for its end. */
const mostRowsToPass = 1024;

async function momentAfter(reader: Connection, txId: number): Promise<Moment> {
  const txOfRow = "select coalesce(tx, seq) from _bothy_log";
  const [[newest, further] = []] = (await reader.values(
    `select (${txOfRow} order by seq desc limit 1), (${txOfRow} where seq > ? order by seq limit 1)`,
    [Math.min(txId + mostRowsToPass, Number.MAX_SAFE_INTEGER)],
  )) as (number | null)[][];
  if (txId > (newest ?? 0)) {
    const message = `asOf: there is no transaction ${txId} yet. The newest is ${newest ?? 0}.`;
    throw new BothyError("E_HISTORY_INVALID", message);
  }

  let found: number | undefined;
  async function lastSeq(): Promise<number> {
    found ??= await lastSeqUpTo(reader, txId);
    return found;
  }
  const isLarge = (further ?? Infinity) <= txId;
  return { txId, nearLastSeq: isLarge ? await lastSeq() : txId, lastSeq };
}

function pastAt(database: Database, moment: number | Date): Past {
  const isTime = moment instanceof Date;
  const label = isTime ? moment.toISOString() : `transaction ${moment}`;
  // A copy, since the caller could change a Date.
  const timeOrId = Number(moment);
  /** Fixed at the first read, so that all reads agree even where the time has not yet come. */
  let pinned: Moment | undefined;

  async function unprunedMoment(): Promise<Moment> {
    const reader = readerOf({ database });
    // Read each time, because pruning may pass the moment while this ctx is in use.
    const horizon = await readHorizon(reader);
    if (pinned === undefined) {
      const txId = isTime ? await txIdAtTime(reader, timeOrId, horizon) : timeOrId;
      const found = await momentAfter(reader, txId);
      // Another read may have got there during the wait.
      pinned ??= found;
    }
    if (!horizon || pinned.txId >= horizon.id) return pinned;

    const oldest = `transaction ${horizon.id}, ${new Date(horizon.time).toISOString()}`;
    const message = `asOf: ${label} has been pruned. History starts at ${oldest}.`;
    throw new BothyError("E_HISTORY_PRUNED", message);
  }

  return {
    txId: async () => (await unprunedMoment()).txId,
    rewrite: async (statement, limits) =>
      queryAsOf(database, await unprunedMoment(), statement, limits),
  };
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
