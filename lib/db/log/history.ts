import { BothyError } from "../../schema/error.ts";
import type { Ctx } from "../../system/system.ts";
import { type AnyDoc, infoOf } from "../documents/doc-info.ts";
import type { Doc } from "../documents/doc-types.ts";
import { isStorableText } from "../documents/field.ts";
import { readerOf, storeOf } from "../store/store.ts";
import { seqsOfDocument } from "./document-rows.ts";
import { historyOffError } from "./horizon.ts";
import { lastSeqUpTo } from "./last-seq.ts";
import { type FindSeqs, transactionsBackwards } from "./read-backwards.ts";
import { readableChanges } from "./readable-changes.ts";
import type { Tx } from "./tx.ts";

/** A document as one transaction left it. */
export interface Version<D> {
  txId: number;
  time: Date;
  actor: string | undefined;
  /** Undefined where the transaction deleted it. */
  doc: D | undefined;
}

/** A document's committed versions, oldest first. With `limit`, only the newest so many. */
export async function history<T extends AnyDoc>(
  ctx: Ctx,
  table: T,
  id: string,
  { limit = Number.MAX_SAFE_INTEGER }: { limit?: number } = {},
): Promise<Version<Doc<T>>[]> {
  const store = storeOf(ctx);
  const { database, past, reads } = store;
  const info = infoOf(table);
  if (!info.history) throw historyOffError(info.name);
  if (!(Number.isSafeInteger(limit) && limit >= 0)) {
    const message = `history: limit must be a whole number, not ${limit}.`;
    throw new BothyError("E_HISTORY_INVALID", message);
  }
  if (typeof id !== "string" || !isStorableText(id)) return [];
  reads?.noteLogRead(info.name, id);
  const lastSeq = past ? await lastSeqUpTo(readerOf({ database }), await past.txId()) : Infinity;
  if (limit === 0) return [];

  const find: FindSeqs = (seq) => seqsOfDocument(database, info.name, id, seq);
  const beforeSeq = Math.min(lastSeq + 1, Number.MAX_SAFE_INTEGER);
  const newestFirst: Version<Doc<T>>[] = [];
  const readable = readableChanges(store, info, { find, beforeSeq, id, likelyCount: limit });
  if (readable) {
    for await (const { txId, time, actor, after } of readable) {
      newestFirst.push({ txId, time, actor, doc: after as Doc<T> | undefined });
      if (newestFirst.length === limit) break;
    }
    return newestFirst.reverse();
  }

  // One more row shows that the last transaction is whole. None is too large to load, since only
  // two of its rows are read.
  for await (const tx of transactionsBackwards(database, find, beforeSeq, limit + 1)) {
    const { id: txId, time, actor, changes } = tx as Tx;
    // A transaction whose rows cancel out has no change, and so no version.
    for (const { after } of changes) {
      newestFirst.push({ txId, time, actor, doc: after as Doc<T> | undefined });
    }
    if (newestFirst.length === limit) break;
  }
  return newestFirst.reverse();
}
