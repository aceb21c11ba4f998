import { isDeepStrictEqual } from "node:util";
import { BothyError } from "../../schema/error.ts";
import { didYouMean } from "../../schema/suggest.ts";
import type { Ctx } from "../../system/system.ts";
import { type AnyDoc, type DocInfo, infoOf } from "../documents/doc-info.ts";
import type { Doc } from "../documents/doc-types.ts";
import { query } from "../store/sql.ts";
import { type Database, outsideAnyScope, storeOf } from "../store/store.ts";
import { historyOffError } from "./horizon.ts";
import { holdsVersion, type LogRow, logColumns, transactionsOf } from "./rows.ts";
import type { Change, Tx } from "./tx.ts";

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

const rowsPerRead = 500;

// `|| ''` keeps the engines off the index by table, with which they would sort all of the table's
// rows for each page.
const selectOfTable = `select ${logColumns} from _bothy_log
  where tbl || '' = ? and ${holdsVersion}`;

/** The transactions that changed one table, newest first, each with only that table's changes. */
async function* transactionsBackwards(
  database: Database,
  table: string,
  beforeTxId: number,
  upToTxId: number,
): AsyncGenerator<Tx> {
  const read = (condition: string, params: number[]) =>
    query<LogRow>(outsideAnyScope(database), `${selectOfTable} and ${condition}`, [
      table,
      ...params,
    ]);

  let beforeSeq = beforeTxId;
  while (true) {
    const newestFirst = await read("seq < ? and coalesce(tx, seq) <= ? order by seq desc limit ?", [
      beforeSeq,
      upToTxId,
      rowsPerRead,
    ]);
    const oldest = newestFirst.at(-1);
    if (!oldest) return;

    // The limit may have cut off the start of the oldest row's transaction.
    const cutOff = await read("seq >= ? and seq < ? order by seq", [oldest.tx, oldest.seq]);
    yield* transactionsOf(database, [...cutOff, ...newestFirst.toReversed()]).reverse();
    beforeSeq = oldest.tx;

    // SQLite answers without waiting, so a long search would otherwise hold up every other request.
    if (newestFirst.length === rowsPerRead) await new Promise(setImmediate);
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
  reads?.add(info.name);

  const wanted = Object.entries(where);
  const matches = (doc: Change["before"]): boolean =>
    doc !== undefined && wanted.every(([key, value]) => isDeepStrictEqual(doc[key], value));
  const upToTxId = (await past?.txId()) ?? Number.MAX_SAFE_INTEGER;
  const txs = transactionsBackwards(database, info.name, before, upToTxId);

  const found: LoggedChange<Doc<T>>[] = [];
  while (found.length < limit) {
    const { done, value: tx } = await txs.next();
    if (done) break;
    for (const change of tx.changes as Change<Doc<T>>[]) {
      if (!matches(change.before) && !matches(change.after)) continue;
      found.push({ ...change, txId: tx.id, time: tx.time, actor: tx.actor });
    }
  }
  return found;
}
