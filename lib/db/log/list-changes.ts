import { isDeepStrictEqual } from "node:util";
import { BothyError } from "../../schema/error.ts";
import { didYouMean } from "../../schema/suggest.ts";
import type { Ctx } from "../../system/system.ts";
import { type AnyDoc, type DocInfo, infoOf } from "../documents/doc-info.ts";
import type { Doc } from "../documents/doc-types.ts";
import { isStorableText } from "../documents/field.ts";
import { outsideAnyScope, readerOf, storeOf } from "../store/store.ts";
import { seqsOfDocument } from "./document-rows.ts";
import { historyOffError } from "./horizon.ts";
import { lastSeqUpTo } from "./last-seq.ts";
import { partsOf } from "./parts.ts";
import { type FindSeqs, transactionsBackwards } from "./read-backwards.ts";
import { type PlacedChange, readableChanges } from "./readable-changes.ts";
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

function checkFilterFields({ name, fieldsByName }: DocInfo, where: object): void {
  const unknown = Object.keys(where).find((key) => !fieldsByName.has(key));
  if (unknown === undefined) return;
  const hint = didYouMean(unknown, fieldsByName.keys());
  throw new BothyError(
    "E_DOC_INVALID",
    `listChanges(${name}): ${JSON.stringify(unknown)} is not a field of ${name}.${hint}`,
  );
}

/** The first changes that fit, in whole transactions, each in the order that it made them. */
async function firstPage(
  newestFirst: AsyncIterable<PlacedChange>,
  fits: (change: Change) => boolean,
  limit: number,
): Promise<LoggedChange<Record<string, unknown>>[]> {
  if (!(limit > 0)) return [];
  const found: PlacedChange[] = [];
  for await (const change of newestFirst) {
    if (found.length >= limit && change.txId !== found.at(-1)?.txId) break;
    if (fits(change)) found.push(change);
  }
  found.sort((a, b) => b.txId - a.txId || a.firstSeq - b.firstSeq);
  return found.map(({ firstSeq: _, ...change }) => change);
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
  const store = storeOf(ctx);
  const { database, past, reads } = store;
  const info = infoOf(table);
  if (!info.history) throw historyOffError(info.name);
  checkFilterFields(info, where);
  reads?.noteLogRead(info.name);

  const wanted = Object.entries(where);
  const matches = (doc: Change["before"]): boolean =>
    doc !== undefined && wanted.every(([key, value]) => isDeepStrictEqual(doc[key], value));
  const fits = (change: Change): boolean => matches(change.before) || matches(change.after);
  const lastSeq = past ? await lastSeqUpTo(readerOf({ database }), await past.txId()) : Infinity;
  const beforeSeq = Math.min(Math.ceil(before), lastSeq + 1, Number.MAX_SAFE_INTEGER);
  const { id } = where as { id?: unknown };
  const isId = typeof id === "string" && isStorableText(id);
  if (!(beforeSeq > 0) || (id !== undefined && !isId)) return [];

  const find: FindSeqs = (seq) =>
    isId ? seqsOfDocument(database, info.name, id, seq) : seqsOfTable(database, info.name, seq);
  // One more row shows that the last transaction is whole.
  const likelyCount = Math.ceil(limit) + 1;
  const search = { find, beforeSeq, id: isId ? id : undefined, likelyCount };
  const readable = readableChanges(store, info, search);
  if (readable) return (await firstPage(readable, fits, limit)) as LoggedChange<Doc<T>>[];

  const txs = transactionsBackwards(database, find, beforeSeq, likelyCount);
  const found: LoggedChange<Doc<T>>[] = [];
  while (found.length < limit) {
    const { done, value: tx } = await txs.next();
    if (done) break;
    for await (const { part } of partsOf(outsideAnyScope(database), tx)) {
      for (const change of changesTo(part, table)) {
        if (fits(change)) found.push({ ...change, txId: tx.id, time: tx.time, actor: tx.actor });
      }
    }
  }
  return found;
}
