import { BothyError } from "../../schema/error.ts";
import type { Ctx } from "../../system/system.ts";
import { type AnyDoc, infoOf } from "../documents/doc-info.ts";
import type { Doc } from "../documents/doc-types.ts";
import { isStorableText } from "../documents/field.ts";
import { composeSql, param, type Statement } from "../engines/statement.ts";
import { query } from "../store/sql.ts";
import { outsideAnyScope, readerOf, storeOf } from "../store/store.ts";
import { historyOffError } from "./horizon.ts";
import { lastSeqUpTo } from "./last-seq.ts";
import { charactersIn, holdsVersion, type LogRow, logColumns, transactionsOf } from "./rows.ts";

/** A document as one transaction left it. */
export interface Version<D> {
  txId: number;
  time: Date;
  actor: string | undefined;
  /** Undefined where the transaction deleted it. */
  doc: D | undefined;
}

/** What is read and decoded at a time. The first page is short, as sizes are not yet known. */
const mostPerPage = { txs: 500, characters: 1024 * 1024 };
const txsInFirstPage = 20;

/**
 * Selects a document's rows in the newest `count` transactions that have any, up to a `seq`. Of
 * each it takes only the first and the last, since one may change a document any number of times.
 */
function selectNewestRows(table: string, id: string, upToSeq: number, count: number): Statement {
  const ofDocument = composeSql`from _bothy_log where tbl = ${param(table)} and doc = ${param(id)}
    and ${holdsVersion}`;
  const lastRowBefore = (seq: Statement | string): Statement =>
    composeSql`(select seq ${ofDocument} and seq < ${seq} order by seq desc limit 1)`;
  const txOf = (seq: string): string =>
    `(select coalesce(tx, seq) from _bothy_log where seq = ${seq})`;

  return composeSql`with recursive ends (last_seq, place) as (
      select ${lastRowBefore(param(upToSeq + 1))}, 1
      union all
      select ${lastRowBefore(txOf("ends.last_seq"))}, place + 1
      from ends where last_seq is not null and place < cast(${param(count)} as bigint))
    select ${logColumns} from _bothy_log where seq in (
      select last_seq from ends
      union all
      select (select seq ${ofDocument} and seq >= ${txOf("ends.last_seq")} order by seq limit 1)
      from ends)
    order by seq`;
}

/** A document's committed versions, oldest first. With `limit`, only the newest so many. */
export async function history<T extends AnyDoc>(
  ctx: Ctx,
  table: T,
  id: string,
  { limit = Number.MAX_SAFE_INTEGER }: { limit?: number } = {},
): Promise<Version<Doc<T>>[]> {
  const { database, past, reads } = storeOf(ctx);
  const info = infoOf(table);
  if (!info.history) throw historyOffError(info.name);
  if (!(Number.isSafeInteger(limit) && limit >= 0)) {
    const message = `history: limit must be a whole number, not ${limit}.`;
    throw new BothyError("E_HISTORY_INVALID", message);
  }
  if (typeof id !== "string" || !isStorableText(id)) return [];
  reads?.noteLogRead(info.name, id);
  const upToTxId = await past?.txId();
  const present = outsideAnyScope(database);
  let upToSeq =
    upToTxId === undefined
      ? Number.MAX_SAFE_INTEGER - 1
      : await lastSeqUpTo(readerOf(present.store), upToTxId);

  const newestFirst: Version<Doc<T>>[] = [];
  let txCount = Math.min(limit, txsInFirstPage);
  while (newestFirst.length < limit) {
    const { sql, params } = selectNewestRows(info.name, id, upToSeq, txCount);
    const rows = await query<LogRow>(present, sql, params);
    const txs = transactionsOf(database, rows).reverse();
    // A transaction whose rows cancel out has no change, and so no version.
    for (const { id: txId, time, actor, changes } of txs) {
      for (const { after } of changes) {
        newestFirst.push({ txId, time, actor, doc: after as Doc<T> | undefined });
      }
    }
    const oldest = txs[txCount - 1];
    if (!oldest || newestFirst.length >= limit) break;

    upToSeq = oldest.id - 1;
    const txsThatFit = Math.ceil((txCount * mostPerPage.characters) / charactersIn(rows));
    const txsWanted = Math.max(limit - newestFirst.length, txCount * 2);
    txCount = Math.min(txsThatFit, txsWanted, mostPerPage.txs);
    // SQLite answers without waiting, so a long history would otherwise hold up every request.
    await new Promise(setImmediate);
  }
  return newestFirst.slice(0, limit).reverse();
}
