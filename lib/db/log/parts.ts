import { composeSql, param, type Statement } from "../engines/statement.ts";
import { query } from "../store/sql.ts";
import { type HasStore, storeOf } from "../store/store.ts";
import { wholeImage } from "./packed-sql.ts";
import { erasedImage, type LogRow, sizeOfImages, transactionsOf } from "./rows.ts";
import { hasChanges, type Tx } from "./tx.ts";

// Reads a transaction that is too large for memory, a part at a time. A document is in one part
// only, with the change that the whole transaction made to it.

/** A transaction with more rows or bytes than this is never loaded whole. */
export const largestWholeTx = { rows: 10_000, bytes: 16 * 1024 * 1024 };
/** Less than the above, because each listener holds parts of its own. One document may pass it. */
export const largestPart = { rows: 1000, bytes: 2 * 1024 * 1024 };

/** Stands for a transaction that was not loaded. Its rows run from its `id` to `lastSeq`. */
export interface LargeTx extends Omit<Tx, "changes" | "part"> {
  lastSeq: number;
}

export type TxInLog = Tx | LargeTx;

export const isLarge = (tx: TxInLog): tx is LargeTx => "lastSeq" in tx;

/** How far a reader has got in a large transaction. */
export interface Bookmark {
  txId: number;
  seq: number;
  partNumber: number;
}

/** For each document that first appears in a range: that row, `f`, and its last row, `l`. */
function firstAndLastRows(ctx: HasStore, tx: LargeTx, afterSeq: number, toSeq: number): Statement {
  const { seqOfDocument } = storeOf(ctx).database.engine.dialect;
  const first = { sql: seqOfDocument("f", "first", "?"), params: [tx.id] };
  const last = { sql: seqOfDocument("f", "last", "?"), params: [tx.lastSeq] };
  return composeSql`from _bothy_log f join _bothy_log l on l.seq = ${last}
    where f.seq > ${param(afterSeq)} and f.seq <= ${param(toSeq)} and f.seq = ${first}
    order by f.seq`;
}

/** Whether the log still has every row of a large transaction. */
export async function isUnpruned(ctx: HasStore, { id, lastSeq }: LargeTx): Promise<boolean> {
  const sql = `select count(*) as "rows" from _bothy_log where seq between ? and ?`;
  const [counted] = await query<{ rows: number }>(ctx, sql, [id, lastSeq]);
  return counted?.rows === lastSeq - id + 1;
}

/** Where to cut a range of rows, so that no piece has more bytes than a part may. */
async function cutsIn(ctx: HasStore, rows: Statement, toSeq: number): Promise<number[]> {
  const sql = `select f.seq, ${sizeOfImages("f.before", "l.after")} as bytes ${rows.sql}`;
  const cuts: number[] = [];
  let total = 0;
  for (const { seq, bytes } of await query<{ seq: number; bytes: number }>(ctx, sql, rows.params)) {
    if (total > 0 && total + bytes > largestPart.bytes) {
      cuts.push(seq - 1);
      total = 0;
    }
    total += bytes;
  }
  return [...cuts, toSeq];
}

/** The pieces of a transaction after a `seq`, each with its last `seq`. None is empty. */
async function* piecesOf(ctx: HasStore, tx: LargeTx, afterSeq: number) {
  let seq = afterSeq;
  while (seq < tx.lastSeq) {
    // Counted from the transaction's start, so that a reader which resumes gets the same parts.
    const rowsLeftInRange = largestPart.rows - ((seq + 1 - tx.id) % largestPart.rows);
    const rangeEnd = Math.min(seq + rowsLeftInRange, tx.lastSeq);

    for (const cut of await cutsIn(ctx, firstAndLastRows(ctx, tx, seq, rangeEnd), rangeEnd)) {
      const { sql, params } = composeSql`select f.seq, f.tx, f.time, f.actor, f.tbl, f.doc,
        case when l.before = '${erasedImage}' then l.before else ${wholeImage("f.before")} end
          as before, ${wholeImage("l.after")} as after
        ${firstAndLastRows(ctx, tx, seq, cut)}`;
      const [piece] = transactionsOf(storeOf(ctx).database, await query<LogRow>(ctx, sql, params));
      seq = cut;
      if (piece && hasChanges(piece)) yield { piece, seq };
      // SQLite answers without waiting, so this would otherwise hold up every request.
      await new Promise(setImmediate);
    }
  }
}

/**
 * A transaction as listeners get it: whole, or in parts if it is large. Given the bookmark that
 * came with a part, it goes on after that part.
 */
export async function* partsOf(
  ctx: HasStore,
  tx: TxInLog,
  from?: Bookmark,
): AsyncGenerator<{ part: Tx; bookmark?: Bookmark }> {
  if (!isLarge(tx)) {
    yield { part: tx };
    return;
  }
  const start = from?.txId === tx.id ? from : { seq: tx.id - 1, partNumber: 0 };
  const pieces = piecesOf(ctx, tx, start.seq);
  let { partNumber } = start;
  // One piece is read ahead, to learn which is the last.
  let next = await pieces.next();
  while (!next.done) {
    const { piece, seq } = next.value;
    next = await pieces.next();
    partNumber++;
    const part = { ...piece, part: { number: partNumber, isLast: next.done === true } };
    yield { part, bookmark: { txId: tx.id, seq, partNumber } };
  }
}
