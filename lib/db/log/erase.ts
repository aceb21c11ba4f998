import type { Ctx } from "../../system/system.ts";
import { type AnyDoc, infoOf } from "../documents/doc-info.ts";
import { composeSql, param } from "../engines/statement.ts";
import { openScope } from "../store/scope.ts";
import { write } from "../store/sql.ts";
import { type Store, storeOf, type Writer } from "../store/store.ts";
import { op } from "../writes/op.ts";
import { submitTx } from "../writes/submit.ts";
import { forgetErased, markErasure } from "./erased-copies.ts";
import { newestSeqIn } from "./last-seq.ts";
import { announceRewrite } from "./rewritten.ts";
import { erasedImage } from "./rows.ts";

/** A deletion may cascade to many documents, each with a long history. */
const timeoutSeconds = 600;

async function lastSeq(writer: Writer): Promise<number> {
  await writer.flush();
  return newestSeqIn(writer);
}

/**
 * Takes the versions out of the log, for one document and for all that were deleted after
 * `seqBefore`. Their rows are emptied and not deleted, so that no transaction id is used twice.
 */
async function emptyVersions(
  writer: Writer,
  seqBefore: number,
  table: string,
  id: string,
): Promise<void> {
  await writer.flush();
  const isDeleted = composeSql`(tbl, doc) in (
    select tbl, doc from _bothy_log where seq > ${param(seqBefore)} and after is null)`;
  // The document may have been deleted long ago, and then has no new deletion.
  const isNamed = composeSql`tbl = ${param(table)} and doc = ${param(id)}`;
  for (const condition of [isDeleted, isNamed]) {
    // The new rows may include an update, where the cascade set a ref to null on its way.
    const { sql, params } = composeSql`update _bothy_log
      set before = case when seq > ${param(seqBefore)} then '${erasedImage}' end, after = null
      where ${condition}`;
    await writer.run(sql, params);
  }
  announceRewrite(writer);
}

/**
 * Deletes a document and all its versions, and likewise each document that the deletion cascades
 * to. Listeners see a deletion whose `before` holds only the id.
 */
export async function erase(ctx: Ctx, table: AnyDoc, id: string): Promise<void> {
  async function deleteAndEmpty(store: Store): Promise<void> {
    const tx = { ...ctx, store };
    const seqBefore = await write(tx, lastSeq);
    await submitTx(tx, [op.delete(table, id)]);
    await write(tx, (writer) => emptyVersions(writer, seqBefore, infoOf(table).name, id));
    await write(tx, (writer) => markErasure(store.database, writer));
    store.scope?.onCommit.push(() => forgetErased(store.database));
  }

  // Exclusive, so that every deletion after `seqBefore` is this transaction's own.
  const options = { actor: ctx.user?.id, exclusive: true, timeoutSeconds };
  await openScope(storeOf(ctx), options, deleteAndEmpty);
}
