import { isDeepStrictEqual } from "node:util";
import { BothyError } from "../../schema/error.ts";
import { didYouMean } from "../../schema/suggest.ts";
import type { Ctx } from "../../system/system.ts";
import { type AnyDoc, type DocInfo, infoOf } from "../documents/doc-info.ts";
import type { Doc } from "../documents/doc-types.ts";
import { composeSql, param } from "../engines/statement.ts";
import { query } from "../store/sql.ts";
import { type Database, outsideAnyScope, storeOf } from "../store/store.ts";
import { historyOffError } from "./horizon.ts";
import { largestPart, partsOf, type TxInLog } from "./parts.ts";
import { holdsVersion, type LogRow, selectRowsWithin, transactionsOf } from "./rows.ts";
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

const mostPerRead = { rows: 500, bytes: largestPart.bytes };

/**
 * The transactions that changed one table, newest first. One that does not fit in a read is left to
 * be read in parts, which may hold other tables' changes too.
 */
async function* transactionsBackwards(
  database: Database,
  table: string,
  beforeTxId: number,
  upToTxId: number,
): AsyncGenerator<TxInLog> {
  let beforeSeq = beforeTxId;
  while (true) {
    // `|| ''` keeps the engines off the index by table, with which they would sort all of the
    // table's rows for each page.
    const isWanted = composeSql`tbl || '' = ${param(table)} and ${holdsVersion}
      and seq < ${param(beforeSeq)} and coalesce(tx, seq) <= ${param(upToTxId)}`;
    const { sql, params } = selectRowsWithin(isWanted, "desc", mostPerRead);
    const newestFirst = await query<LogRow>(outsideAnyScope(database), sql, params);
    const [newest] = newestFirst;
    const oldest = newestFirst.at(-1);
    if (!newest || !oldest) return;

    // The limits may have cut off the start of the oldest row's transaction.
    const isCut = oldest.seq !== oldest.tx;
    const whole = isCut ? newestFirst.filter((row) => row.tx !== oldest.tx) : newestFirst;
    if (whole.length > 0) {
      yield* transactionsOf(database, whole.toReversed()).reverse();
    } else {
      const { tx: id, time, actor, seq: lastSeq } = newest;
      yield { id, time: new Date(time), actor: actor ?? undefined, lastSeq };
    }
    beforeSeq = (whole.at(-1) ?? oldest).tx;

    // SQLite answers without waiting, so a long search would otherwise hold up every other request.
    if (newestFirst.length === mostPerRead.rows) await new Promise(setImmediate);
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
  const upToTxId = (await past?.txId()) ?? Number.MAX_SAFE_INTEGER;
  const txs = transactionsBackwards(database, info.name, before, upToTxId);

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
