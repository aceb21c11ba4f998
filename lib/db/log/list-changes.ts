import { isDeepStrictEqual } from "node:util";
import { BothyError } from "../../schema/error.ts";
import { didYouMean } from "../../schema/suggest.ts";
import type { Ctx } from "../../system/system.ts";
import { type AnyDoc, type DocInfo, infoOf } from "../documents/doc-info.ts";
import type { Doc } from "../documents/doc-types.ts";
import { isStorableText } from "../documents/field.ts";
import { composeSql } from "../engines/statement.ts";
import { query } from "../store/sql.ts";
import { type Database, outsideAnyScope, readerOf, storeOf } from "../store/store.ts";
import { seqsOfDocument } from "./document-rows.ts";
import { historyOffError } from "./horizon.ts";
import { lastSeqUpTo } from "./last-seq.ts";
import { largestPart, partsOf, type TxInLog } from "./parts.ts";
import { holdsVersion, type LogRow, selectRowsWithin, transactionsOf } from "./rows.ts";
import { amongSeqs, largestSlice } from "./slices.ts";
import { seqsOfTable } from "./table-rows.ts";
import { type Change, changesTo } from "./tx.ts";

/** A change, with the transaction that made it. */
export interface LoggedChange<D> extends Change<D> {
  txId: number;
  time: Date;
  actor: string | undefined;
}

interface ChangeFilter<D> {
  /** Values that the document had before the change, or after it. */
  where?: Partial<D>;
  /** Only transactions before this one. For the next page, pass the last `txId`. */
  before?: number;
  /** By default, 50. A transaction is never split, so there may be more. */
  limit?: number;
}

/** Gives the `seq` of the rows to read before some place in the log, newest first. */
type FindSeqs = (beforeSeq: number) => AsyncIterable<number[]>;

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
 * in parts, which may hold other tables' changes too.
 */
async function* transactionsBackwards(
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

function checkFilterFields({ name, fieldsByName }: DocInfo, where: object): void {
  const unknown = Object.keys(where).find((key) => !fieldsByName.has(key));
  if (unknown === undefined) return;
  const hint = didYouMean(unknown, fieldsByName.keys());
  throw new BothyError(
    "E_DOC_INVALID",
    `listChanges(${name}): ${JSON.stringify(unknown)} is not a field of ${name}.${hint}`,
  );
}

/**
 * The changes to one type of document, newest first, deletions included: what an audit page shows.
 *
 * @example await listChanges(ctx, expense, { where: { groupId }, limit: 20 });
 */
export async function listChanges<T extends AnyDoc>(
  ctx: Ctx,
  table: T,
  { where = {}, before = Number.MAX_SAFE_INTEGER, limit = 50 }: ChangeFilter<Doc<T>> = {},
): Promise<LoggedChange<Doc<T>>[]> {
  const { database, past, reads } = storeOf(ctx);
  const info = infoOf(table);
  if (!info.history) throw historyOffError(info.name);
  checkFilterFields(info, where);
  reads?.noteLogRead(info.name);

  const wanted = Object.entries(where);
  const matches = (doc: Change["before"]): boolean =>
    doc !== undefined && wanted.every(([key, value]) => isDeepStrictEqual(doc[key], value));
  const lastSeq = past ? await lastSeqUpTo(readerOf({ database }), await past.txId()) : Infinity;
  const beforeSeq = Math.min(Math.ceil(before), lastSeq + 1, Number.MAX_SAFE_INTEGER);
  const { id } = where as { id?: unknown };
  const isId = typeof id === "string" && isStorableText(id);
  if (!(beforeSeq > 0) || (id !== undefined && !isId)) return [];

  const find: FindSeqs = (seq) =>
    isId ? seqsOfDocument(database, info.name, id, seq) : seqsOfTable(database, info.name, seq);
  // One more row shows that the last transaction is whole.
  const txs = transactionsBackwards(database, find, beforeSeq, Math.ceil(limit) + 1);

  const found: LoggedChange<Doc<T>>[] = [];
  while (found.length < limit) {
    const { done, value: tx } = await txs.next();
    if (done) break;
    for await (const { part } of partsOf(outsideAnyScope(database), tx)) {
      for (const change of changesTo(part, table)) {
        if (!matches(change.before) && !matches(change.after)) continue;
        found.push({ ...change, txId: tx.id, time: tx.time, actor: tx.actor });
      }
    }
  }
  return found;
}
