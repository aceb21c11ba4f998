import { isDeepStrictEqual } from "node:util";
import type { Ctx } from "../../system/system.ts";
import { type AnyDoc, infoOf } from "../documents/doc-info.ts";
import type { Engine } from "../engines/engine.ts";
import { composeSql, param, type Statement } from "../engines/statement.ts";
import { openScope } from "../store/scope.ts";
import { write } from "../store/sql.ts";
import { type Store, storeOf, type Writer } from "../store/store.ts";
import { op } from "../writes/op.ts";
import { submitTx } from "../writes/submit.ts";
import { releaseBases } from "./bases.ts";
import { forgetErased, markErasure } from "./erased-copies.ts";
import { newestSeqIn } from "./last-seq.ts";
import { announceRewrite } from "./rewritten.ts";
import { erasedImage } from "./rows.ts";
import { largestSlice, sliceToRemove } from "./slices.ts";

/** A deletion may cascade to many documents, each with a long history. */
const timeoutSeconds = 600;
const pauseEveryMs = 4;

async function lastSeq(writer: Writer): Promise<number> {
  await writer.flush();
  return newestSeqIn(writer);
}

const ofDocument = (table: unknown, id: unknown): Statement =>
  composeSql`tbl = ${param(table)} and doc = ${param(id)}`;

const deletionsAfter = (seq: number): Statement =>
  composeSql`from _bothy_log where seq > ${param(seq)} and after is null`;

/** Rows are emptied and not deleted, so that no transaction id is used twice. */
async function emptyRows(writer: Writer, seqBefore: number, condition: Statement): Promise<void> {
  // The new rows may include an update, where the cascade set a ref to null on its way.
  const { sql, params } = composeSql`update _bothy_log
    set before = case when seq > ${param(seqBefore)} then '${erasedImage}' end, after = null
    where ${condition}`;
  await writer.run(sql, params);
  await releaseBases(writer, composeSql`seq in (select seq from _bothy_log where ${condition})`);
}

/** A condition for each document that has been deleted after `seqBefore`. */
async function* deletedDocuments(writer: Writer, seqBefore: number): AsyncGenerator<Statement> {
  let reached = seqBefore;
  while (true) {
    const { sql, params } = composeSql`select seq, tbl, doc ${deletionsAfter(reached)}
      order by seq limit ${String(largestSlice.rows)}`;
    const rows = await writer.values(sql, params);
    if (rows.length === 0) return;
    for (const [, table, id] of rows) yield ofDocument(table, id);
    reached = Number(rows.at(-1)?.[0]);
  }
}

/** Empties a document's rows, and calls `pause` after each slice of them. */
async function emptyInSlices(
  writer: Writer,
  seqBefore: number,
  document: Statement,
  pause: () => Promise<void>,
): Promise<void> {
  const slices: Statement[] = [];
  let reached = 0;
  while (true) {
    const rest = composeSql`${document} and seq > ${param(reached)}`;
    const last = (await sliceToRemove(writer, rest)).at(-1);
    if (last === undefined) break;
    const slice = composeSql`${rest} and seq <= ${param(last)}`;
    await emptyRows(writer, seqBefore, slice);
    slices.push(slice);
    reached = last;
    await pause();
  }
  if (slices.length === 1) return;

  // Setting the key stores each row anew, which frees the pages that are now nearly empty. That can
  // leave pieces of the rows that it moves, so it waits until they have all been emptied.
  for (const { sql, params } of slices) {
    await writer.run(`update _bothy_log set seq = seq where ${sql}`, params);
    await pause();
  }
}

/**
 * Takes the versions out of the log, for all documents that were deleted after `seqBefore` and for
 * the `named` one. That may have been deleted long ago, and then has no new deletion.
 */
async function emptyVersions(
  { betweenSlices }: Engine,
  writer: Writer,
  seqBefore: number,
  named: Statement,
): Promise<void> {
  await writer.flush();
  if (!betweenSlices) {
    const isDeleted = composeSql`(tbl, doc) in (select tbl, doc ${deletionsAfter(seqBefore)})`;
    for (const condition of [isDeleted, named]) await emptyRows(writer, seqBefore, condition);
    return;
  }

  let pausedAt = -Infinity;
  async function pause(): Promise<void> {
    if (performance.now() - pausedAt < pauseEveryMs) return;
    await betweenSlices?.();
    pausedAt = performance.now();
  }
  await emptyInSlices(writer, seqBefore, named, pause);
  for await (const document of deletedDocuments(writer, seqBefore)) {
    if (!isDeepStrictEqual(document, named))
      await emptyInSlices(writer, seqBefore, document, pause);
  }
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
    await write(tx, async (writer) => {
      const named = ofDocument(infoOf(table).name, id);
      await emptyVersions(store.database.engine, writer, seqBefore, named);
      announceRewrite(writer);
      await markErasure(store.database, writer);
    });
    store.scope?.onCommit.push(() => forgetErased(store.database));
  }

  // Exclusive, so that every deletion after `seqBefore` is this transaction's own.
  const options = { actor: ctx.user?.id, exclusive: true, timeoutSeconds };
  await openScope(storeOf(ctx), options, deleteAndEmpty);
}
