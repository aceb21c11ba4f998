import { newestTxIdIn } from "../engines/log-table.ts";
import { query } from "../store/sql.ts";
import { type HasStore, outsideAnyScope, readerOf, storeOf } from "../store/store.ts";
import { tailOf } from "../store/tail.ts";
import { type LogRow, logColumns, transactionsOf } from "./rows.ts";
import { hasChanges, type Tx } from "./tx.ts";

// Reads the log as whole transactions: forwards, backwards, or as they commit.

/** The rest of a transaction is read in pages that grow, as most have only a few rows left. */
const restPages = { firstSize: 16, growth: 4, largestSize: 10_000 };
const rowsPerTailRead = 500;

/** The id of the last transaction, or 0. */
export const newestTxId = async (ctx: HasStore): Promise<number> =>
  newestTxIdIn(readerOf(storeOf(ctx)));

/** Reads on after the last of `rows`, and adds the others of that row's transaction. */
async function completeLastTx(ctx: HasStore, rows: LogRow[]): Promise<void> {
  const sql = `select ${logColumns} from _bothy_log where seq > ? order by seq limit ?`;
  let pageSize = restPages.firstSize;
  while (true) {
    const { seq, tx } = rows.at(-1) as LogRow;
    const page = await query<LogRow>(ctx, sql, [seq, pageSize]);
    const sameTx = page.filter((row) => row.tx === tx);
    rows.push(...sameTx);
    if (sameTx.length < pageSize) return;
    pageSize = Math.min(pageSize * restPages.growth, restPages.largestSize);
  }
}

/** The whole transactions that start in the next `rowLimit` rows, even those with no changes. */
async function readAfter(ctx: HasStore, afterId: number, rowLimit: number): Promise<Tx[]> {
  // The subquery steps over the other rows of the transaction `afterId`.
  const rows = await query<LogRow>(
    ctx,
    `select ${logColumns} from _bothy_log
     where seq >= (
       select seq from _bothy_log where seq > ? and coalesce(tx, seq) > ? order by seq limit 1)
     order by seq limit ?`,
    [afterId, afterId, rowLimit],
  );
  if (rows.length === rowLimit) await completeLastTx(ctx, rows);
  return transactionsOf(storeOf(ctx).database, rows);
}

/**
 * The next transactions after an id, in commit order: at most `limit`, and often fewer. The list is
 * empty only when there are no more.
 */
export async function readLog(ctx: HasStore, afterId: number, limit = 100): Promise<Tx[]> {
  let position = afterId;
  while (true) {
    const txs = await readAfter(ctx, position, limit);
    if (txs.length === 0 || txs.some(hasChanges)) return txs.filter(hasChanges);
    position = (txs.at(-1) as Tx).id;
  }
}

/**
 * A page of the log, newest first, from the transactions before the id `before`. A transaction with
 * more than `maxChanges` rows is cut short, and marked `truncated`.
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
    const rows = await query<LogRow>(
      ctx,
      `select ${logColumns} from _bothy_log where seq between ? and ? order by seq limit ?`,
      [lastRow.tx, lastRow.seq, maxChanges],
    );
    const [tx] = transactionsOf(storeOf(ctx).database, rows);
    if (tx && hasChanges(tx)) page.push({ ...tx, truncated: rows.at(-1)?.seq !== lastRow.seq });
    beforeSeq = lastRow.tx;
  }
  return page;
}

const logTail = tailOf<Tx>((database) => ({
  name: "the log",
  newestId: async () => newestTxIdIn(database.engine.reader),
  itemsAfter: (id) => readAfter(outsideAnyScope(database), id, rowsPerTailRead),
}));

/**
 * Calls `listener` with each transaction, from any process, that commits after this call has
 * resolved. The listener is not awaited. Returns a function that stops the calls.
 */
export const followLog = (ctx: HasStore, listener: (tx: Tx) => unknown): Promise<() => void> =>
  logTail(storeOf(ctx).database).subscribe((tx) => (hasChanges(tx) ? listener(tx) : undefined));

/** Resolves once this process's followers have had all that was committed before the call. */
export const logCaughtUp = (ctx: HasStore): Promise<void> =>
  logTail(storeOf(ctx).database).caughtUp();
