import type { Ctx } from "../../system/system.ts";
import { type AnyDoc, infoOf } from "../documents/doc-info.ts";
import { isStorableText } from "../documents/field.ts";
import { openScope } from "../store/scope.ts";
import { write } from "../store/sql.ts";
import { type Store, storeOf, type Writer } from "../store/store.ts";
import { op } from "../writes/op.ts";
import { submitTx } from "../writes/submit.ts";
import { emptyVersions } from "./empty-versions.ts";
import { forgetErased, markErasure } from "./erased-copies.ts";
import { eraseWords } from "./erased-words.ts";
import { newestSeqIn } from "./last-seq.ts";
import { announceRewrite } from "./rewritten.ts";

/** A deletion may cascade to many documents, each with a long history. */
const timeoutSeconds = 600;

async function lastSeq(writer: Writer): Promise<number> {
  await writer.flush();
  return newestSeqIn(writer);
}

/**
 * Deletes a document and all its versions, and likewise each document that the deletion cascades
 * to, with the files that only those named. Listeners see a deletion whose `before` holds only the
 * id. Under a rule it needs the right to delete, and leaves a hidden document alone.
 */
export async function erase(ctx: Ctx, table: AnyDoc, id: string): Promise<void> {
  const { database, scope: outerScope, access } = storeOf(ctx);
  const judge = access?.forOps()(infoOf(table));
  // A transaction of its own is a long one, which never holds up the event loop.
  const pause = outerScope && database.engine.betweenSlices;

  async function deleteAndEmpty(store: Store): Promise<void> {
    const tx = { ...ctx, store };
    function onFiles(): void {
      // Many erasures in one transaction share a sweep.
      const sweep = database.sweepFiles?.doubted;
      if (sweep && !store.scope?.onCommit.includes(sweep)) store.scope?.onCommit.push(sweep);
    }
    // Deleting a hidden or deleted document does nothing, and so would not guard its past.
    if (judge && typeof id === "string") {
      const mayErase = (writer: Writer): Promise<boolean> => judge.mayErase(writer, id);
      if (!isStorableText(id) || !(await write(tx, mayErase))) return;
    }
    const seqBefore = await write(tx, lastSeq);
    await submitTx(tx, [op.delete(table, id)]);
    await write(tx, async (writer) => {
      const named = { table: infoOf(table).name, id };
      await emptyVersions(database.engine, writer, { seqBefore, named, pause, onFiles });
      await eraseWords(writer, database.engine.dialect, named);
      announceRewrite(writer);
      await markErasure(database, writer);
    });
    store.scope?.onCommit.push(() => forgetErased(database));
  }

  // Exclusive, so that every deletion after `seqBefore` is this transaction's own.
  const options = { actor: ctx.user?.id, exclusive: true, long: true, timeoutSeconds };
  await openScope(storeOf(ctx), options, deleteAndEmpty);
}
