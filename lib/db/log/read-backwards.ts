import { composeSql } from "../engines/statement.ts";
import { query } from "../store/sql.ts";
import { type Database, outsideAnyScope } from "../store/store.ts";
import { largestPart, type TxInLog } from "./parts.ts";
import { holdsVersion, type LogRow, selectRowsWithin, transactionsOf } from "./rows.ts";
import { amongSeqs, largestSlice } from "./slices.ts";

// Reads the transactions of a table or a document, newest first. table-rows.ts and document-rows.ts
// find their rows.

/** Gives the `seq` of the rows to read before some place in the log, newest first. */
export type FindSeqs = (beforeSeq: number) => AsyncIterable<number[]>;

/** Reads those of the rows that hold a version, a slice at a time. */
async function* rowsOf(
  database: Database,
  seqLists: AsyncIterable<number[]>,
  rowsAtFirst: number,
): AsyncGenerator<LogRow> {
  let count = rowsAtFirst;
  let isFirst = true;
  for await (let seqs of seqLists) {
    while (seqs.length > 0) {
      if (!isFirst) await new Promise(setImmediate);
      isFirst = false;
      const wanted = seqs.slice(0, Math.min(count, largestSlice.rows));
      const condition = composeSql`${amongSeqs(wanted)} and ${holdsVersion}`;
      const { sql, params } = selectRowsWithin(condition, "desc", largestSlice);
      const rows = await query<LogRow>(outsideAnyScope(database), sql, params);
      yield* rows;
      // Their size may have cut the rows short.
      const reached = rows.at(-1)?.seq ?? Math.min(...wanted);
      seqs = seqs.filter((seq) => seq < reached);
      count = rows.length * 2 || largestSlice.rows;
    }
  }
}

/**
 * The transactions of some rows, newest first. One that has too many of the rows is left to be read
 * in parts, which may hold other changes too. `rowsAtFirst` is how many rows are likely needed.
 */
export async function* transactionsBackwards(
  database: Database,
  find: FindSeqs,
  beforeSeq: number,
  rowsAtFirst: number,
): AsyncGenerator<TxInLog> {
  let endSeq: number | undefined = beforeSeq;
  while (endSeq !== undefined) {
    const rows: AsyncIterable<LogRow> = rowsOf(database, find(endSeq), rowsAtFirst);
    endSeq = undefined;
    let ofOneTx: LogRow[] = [];
    let bytes = 0;
    for await (const row of rows) {
      const [newest = row] = ofOneTx;
      if (row.tx !== newest.tx) {
        yield* transactionsOf(database, ofOneTx.reverse());
        ofOneTx = [];
        bytes = 0;
      } else if (ofOneTx.length >= largestPart.rows || (ofOneTx[1] && bytes > largestPart.bytes)) {
        const { tx: id, time, actor, seq: lastSeq } = newest;
        yield { id, time: new Date(time), actor: actor ?? undefined, lastSeq };
        ofOneTx = [];
        // The search starts again, before the rest of this transaction.
        endSeq = id;
        break;
      }
      ofOneTx.push(row);
      bytes += (row.before?.length ?? 0) + (row.after?.length ?? 0);
    }
    yield* transactionsOf(database, ofOneTx.reverse());
  }
}
