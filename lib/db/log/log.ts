import { newestTxIdIn } from "../engines/log-table.ts";
import { composeSql, param } from "../engines/statement.ts";
import { query } from "../store/sql.ts";
import { type HasStore, outsideAnyScope, readerOf, storeOf } from "../store/store.ts";
import { tailOf } from "../store/tail.ts";
import { lastSeqUpTo, newestSeqIn } from "./last-seq.ts";
import { largestPart, largestWholeTx, type TxInLog } from "./parts.ts";
import { type LogRow, logColumns, selectRowsWithin, sizeOfImages, transactionsOf } from "./rows.ts";
import { hasChanges, type Tx } from "./tx.ts";

// Reads the log as transactions: forwards, backwards, or as they commit. Each read is bounded, so
// a large transaction is only named here, and parts.ts reads it.

const rowsPerTailRead = 500;

/** The id of the last transaction, or 0. */
export const newestTxId = async (ctx: HasStore): Promise<number> =>
  newestTxIdIn(readerOf(storeOf(ctx)));

/** How much room a transaction takes in the log. */
interface TxExtent {
  id: number;
  time: number;
  actor: string | null;
  lastSeq: number;
  rows: number;
  bytes: number;
}

const selectExtents = `select tx as id, min(time) as time, min(actor) as actor,
    max(seq) as "lastSeq", count(*) as "rows", sum(bytes) as bytes
  from (select seq, coalesce(tx, seq) as tx, time, actor, ${sizeOfImages("before", "after")} as bytes
        from _bothy_log where seq > ? order by seq limit ?) page
  group by tx order by tx`;

/** Measures the transactions that start in the next `rowLimit` rows. */
async function extentsAfter(ctx: HasStore, seq: number, rowLimit: number): Promise<TxExtent[]> {
  const extents = await query<TxExtent>(ctx, selectExtents, [seq, rowLimit]);
  const last = extents.at(-1);
  if (!last || extents.reduce((sum, { rows }) => sum + rows, 0) < rowLimit) return extents;

  // The limit may have cut the last one short.
  const lastSeq = await lastSeqUpTo(readerOf(storeOf(ctx)), last.id);
  if (lastSeq === last.lastSeq) return extents;
  const rowsToMeasure = Math.min(lastSeq - last.id, largestWholeTx.rows) + 1;
  const [measured] = await query<TxExtent>(ctx, selectExtents, [last.id - 1, rowsToMeasure]);
  return extents.with(-1, { ...(measured?.id === last.id ? measured : last), lastSeq });
}

/** A transaction, as the tail hands it on. `id` is the `seq` of its last row. */
interface TxItem {
  id: number;
  /** Undefined if the transaction has no changes. */
  tx: TxInLog | undefined;
  /** The size of what was loaded. */
  bytes: number;
}

const isTooLarge = ({ rows, bytes }: TxExtent): boolean =>
  rows > largestWholeTx.rows || bytes > largestWholeTx.bytes;

/** The next transactions after a `seq`: one at least, and as many as are quick to load. */
async function readAfter(ctx: HasStore, seq: number, rowLimit: number): Promise<TxItem[]> {
  const [first, ...others] = await extentsAfter(ctx, seq, rowLimit);
  if (!first) return [];
  if (isTooLarge(first)) {
    const { id, time, actor, lastSeq } = first;
    const tx = { id, time: new Date(time), actor: actor ?? undefined, lastSeq };
    return [{ id: lastSeq, tx, bytes: 0 }];
  }

  const extents = [first];
  let total = first.bytes;
  for (const extent of others) {
    total += extent.bytes;
    if (isTooLarge(extent) || total > largestPart.bytes) break;
    extents.push(extent);
  }
  const rows = await query<LogRow>(
    ctx,
    `select ${logColumns} from _bothy_log where seq > ? and seq <= ? order by seq`,
    [seq, extents.at(-1)?.lastSeq],
  );
  const txs = transactionsOf(storeOf(ctx).database, rows).filter(hasChanges);
  const txsById = new Map(txs.map((tx) => [tx.id, tx]));
  return extents.map(({ id, lastSeq, bytes }) => ({ id: lastSeq, tx: txsById.get(id), bytes }));
}

/**
 * The next transactions after an id, in commit order: at most `limit`, and often fewer. The list is
 * empty only when there are no more.
 */
export async function readLog(ctx: HasStore, afterId: number, limit = 100): Promise<TxInLog[]> {
  let seq = await lastSeqUpTo(readerOf(storeOf(ctx)), afterId);
  while (true) {
    const items = await readAfter(ctx, seq, limit);
    const txs = items.flatMap(({ tx }) => tx ?? []);
    const last = items.at(-1);
    if (!last || txs.length > 0) return txs;
    seq = last.id;
  }
}

/**
 * A page of the log, newest first, from the transactions before the id `before`. A transaction with
 * more than `maxChanges` rows, or more than its share of bytes, is cut short and marked
 * `truncated`.
 */
export async function readLogBackwards(
  ctx: HasStore,
  { before = Number.MAX_SAFE_INTEGER, limit = 20, maxChanges = 50 } = {},
): Promise<(Tx & { truncated: boolean })[]> {
  const page: (Tx & { truncated: boolean })[] = [];
  let beforeSeq = before;
  while (page.length < limit) {
    const [lastRow] = await query<LogRow>(
      ctx,
      "select seq, coalesce(tx, seq) as tx from _bothy_log where seq < ? order by seq desc limit 1",
      [beforeSeq],
    );
    if (!lastRow) break;

    // A transaction's id is the `seq` of its first row.
    const isInTx = composeSql`seq between ${param(lastRow.tx)} and ${param(lastRow.seq)}`;
    const most = { rows: maxChanges, bytes: Math.ceil(largestPart.bytes / limit) };
    const { sql, params } = selectRowsWithin(isInTx, "asc", most);
    const rows = await query<LogRow>(ctx, sql, params);
    const [tx] = transactionsOf(storeOf(ctx).database, rows);
    if (tx && hasChanges(tx)) page.push({ ...tx, truncated: rows.at(-1)?.seq !== lastRow.seq });
    beforeSeq = lastRow.tx;
  }
  return page;
}

const logTail = tailOf<TxItem>((database) => ({
  name: "the log",
  newestId: () => newestSeqIn(database.engine.reader),
  itemsAfter: (seq) => readAfter(outsideAnyScope(database), seq, rowsPerTailRead),
}));

/**
 * Calls `listener` with each transaction, from any process, that commits after this call has
 * resolved, and with about how many bytes of memory it holds. The listener is not awaited. Returns
 * a function that stops the calls.
 */
export const followLog = (
  ctx: HasStore,
  listener: (tx: TxInLog, bytes: number) => unknown,
): Promise<() => void> =>
  logTail(storeOf(ctx).database).subscribe(({ tx, bytes }) => tx && listener(tx, bytes));

/** Resolves once this process's followers have had all that was committed before the call. */
export const logCaughtUp = (ctx: HasStore): Promise<void> =>
  logTail(storeOf(ctx).database).caughtUp();
