import { BothyError } from "../../schema/error.ts";
import type { Connection } from "../engines/engine.ts";
import { newestTxIdIn } from "../engines/log-table.ts";
import { readMeta } from "../store/meta.ts";

// How far back the past can be seen, and which transaction a time falls on.

/** A transaction's id, and its time in milliseconds. */
export interface TxStamp {
  id: number;
  time: number;
}

/**
 * The horizon is the last transaction that has been pruned, so the state just after it is the
 * oldest that can still be seen. Undefined if nothing has been pruned.
 */
export const readHorizon = (connection: Connection): Promise<TxStamp | undefined> =>
  readMeta(connection, "horizon");

export const historyOffError = (docName: string): BothyError =>
  new BothyError(
    "E_HISTORY_OFF",
    `${docName} is declared with history: false, so its past is not kept.`,
  );

/** The last transaction at or before a time. Times rise with ids, so a binary search finds it. */
export async function lastTxBy(connection: Connection, time: number): Promise<TxStamp | undefined> {
  let found: TxStamp | undefined;
  let lowSeq = 1;
  let highSeq = await newestTxIdIn(connection);
  while (lowSeq <= highSeq) {
    const middleSeq = Math.floor((lowSeq + highSeq) / 2);
    // There are gaps between the rows, so this takes the first from the middle on.
    const [row] = await connection.all<TxStamp & { seq: number }>(
      `select seq, coalesce(tx, seq) as id, time from _bothy_log
       where seq >= ? order by seq limit 1`,
      [middleSeq],
    );
    if (row && row.time <= time) {
      found = { id: row.id, time: row.time };
      lowSeq = row.seq + 1;
    } else {
      highSeq = middleSeq - 1;
    }
  }
  return found;
}
