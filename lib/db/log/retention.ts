import { BothyError } from "../../schema/error.ts";
import type { Ctx } from "../../system/system.ts";
import { documentsOf, infoOf } from "../documents/doc-info.ts";
import type { Connection } from "../engines/engine.ts";
import { composeSql, param, type Statement } from "../engines/statement.ts";
import { pruneMessages } from "../store/bus.ts";
import { writeMeta } from "../store/meta.ts";
import { write } from "../store/sql.ts";
import { readerOf, storeOf } from "../store/store.ts";
import { releaseBases } from "./bases.ts";
import { forgetErased } from "./erased-copies.ts";
import { lastTxBy, readHorizon, type TxStamp } from "./horizon.ts";
import { lastSeqUpTo } from "./last-seq.ts";
import { notPastAnyPosition } from "./positions.ts";
import { announceRewrite } from "./rewritten.ts";
import { amongSeqs, largestSlice, sliceToRemove } from "./slices.ts";
import { seqsOfTable } from "./table-rows.ts";

// Drops the parts of the log that are no longer wanted.

/** Long enough for every running process to have read what it follows. */
const graceMs = 5 * 60_000;
const dayMs = 86_400_000;

/** Deletes the rows that meet a condition, all of which are in `slice`. Returns how many. */
async function deleteRows(
  writer: Connection,
  slice: Statement,
  condition: Statement | string = "true",
): Promise<number> {
  // The newest row is emptied but stays, because the next id follows from it.
  const newestSeq = "(select max(seq) from _bothy_log)";
  const emptying = composeSql`update _bothy_log set before = null, after = null
    where seq = ${newestSeq} and ${slice} and ${condition}`;
  await writer.run(emptying.sql, emptying.params);

  const deleting = composeSql`delete from _bothy_log
    where seq <> ${newestSeq} and ${slice} and ${condition}`;
  const deletedCount = await writer.run(deleting.sql, deleting.params);
  await releaseBases(writer, slice);
  return deletedCount;
}

/** Deletes the log's rows up to `lastSeq`, with a commit for each slice. Returns how many. */
async function deleteUpTo(ctx: Ctx, lastSeq: number): Promise<number> {
  const store = storeOf(ctx);
  let deletedCount = 0;
  let reached = 0;
  while (true) {
    const rest = composeSql`seq > ${param(reached)} and seq <= ${param(lastSeq)}`;
    const last = (await sliceToRemove(readerOf(store), rest)).seqs.at(-1);
    if (last === undefined) return deletedCount;
    const slice = composeSql`seq > ${param(reached)} and seq <= ${param(last)}`;
    deletedCount += await write(ctx, (writer) => deleteRows(writer, slice));
    reached = last;
    // Inside `transact` there is no commit to wait for.
    if (store.scope) await store.database.engine.betweenSlices?.();
  }
}

/** Moves the horizon as near to `txId` as listeners allow, and never back. Returns its id. */
async function advanceHorizon(ctx: Ctx, writer: Connection, txId: number): Promise<number> {
  const [next] = await writer.all<TxStamp>(
    "select coalesce(tx, seq) as id, time from _bothy_log where seq <= ? order by seq desc limit 1",
    [await notPastAnyPosition(ctx, writer, txId)],
  );
  const current = await readHorizon(writer);
  if (!next || (current && current.id >= next.id)) return current?.id ?? 0;
  await writeMeta(writer, "horizon", next);
  return next.id;
}

async function pruneUntil(ctx: Ctx, untilMs: number): Promise<void> {
  const last = await lastTxBy(readerOf(storeOf(ctx)), untilMs);
  if (!last) return;
  // The horizon moves first, so that `asOf` refuses a moment whose rows are partly gone.
  const horizonId = await write(ctx, (writer) => advanceHorizon(ctx, writer, last.id));
  const lastSeq = await lastSeqUpTo(readerOf(storeOf(ctx)), horizonId);
  const deletedCount = await deleteUpTo(ctx, lastSeq);
  if (deletedCount > 0) await write(ctx, announceRewrite);
}

/**
 * Drops the history up to a time, with the files that only it named, but never what a durable
 * listener has yet to handle. The documents stay as they are. `HISTORY_DAYS` does this by itself.
 */
export async function pruneHistory(ctx: Ctx, until: Date): Promise<void> {
  if (!(until instanceof Date) || Number.isNaN(until.getTime())) {
    throw new BothyError("E_HISTORY_INVALID", `pruneHistory takes a Date, not ${until}.`);
  }
  if (storeOf(ctx).access) {
    const message =
      "pruneHistory drops the past of every document, which no rule can allow. " +
      "Call it in a task, or with unrestricted(ctx).";
    const publicMessage =
      ctx.config.APP_ENV === "dev" ? message : "You are not allowed to do that.";
    throw new BothyError("E_FORBIDDEN", message, { status: 403, publicMessage });
  }
  await pruneUntil(ctx, until.getTime());
  const { database, scope } = storeOf(ctx);
  const sweepFiles = (): Promise<void> | undefined => database.sweepFiles?.all();
  if (scope) scope.onCommit.push(sweepFiles);
  else await sweepFiles();
}

/** Deletes one table's rows up to a transaction, as far as listeners allow. */
async function deleteChangesTo(sys: Ctx, table: string, txId: number): Promise<void> {
  const reader = readerOf(sys.store);
  const lastSeq = await lastSeqUpTo(reader, await notPastAnyPosition(sys, reader, txId));
  for await (const newestFirst of seqsOfTable(sys.store.database, table, lastSeq + 1)) {
    let rest = newestFirst.reverse();
    while (rest.length > 0) {
      const wanted = rest.slice(0, largestSlice.rows);
      const { seqs } = await sliceToRemove(reader, amongSeqs(wanted));
      const reached = seqs.at(-1) ?? Math.max(...wanted);
      rest = rest.filter((seq) => seq > reached);
      // Another process may have deleted them all.
      if (seqs.length === 0) continue;
      await write(sys, async (writer) => {
        const handledId = await notPastAnyPosition(sys, writer, txId);
        const isHandled = composeSql`coalesce(tx, seq) <= ${param(handledId)}`;
        await deleteRows(writer, amongSeqs(seqs), isHandled);
      });
    }
  }
}

/** Drops the changes, up to a time, of the documents that are declared with `history: false`. */
async function pruneUnkeptChanges(sys: Ctx, untilMs: number): Promise<void> {
  const unkept = documentsOf(sys.schema)
    .map(infoOf)
    .filter((info) => !info.history);
  if (unkept.length === 0) return;
  const last = await lastTxBy(readerOf(sys.store), untilMs);
  if (!last) return;

  for (const { name } of unkept) await deleteChangesTo(sys, name, last.id);
}

/** Drops what has outlived its use, from the log and from the bus. `useDb` runs it each minute. */
export async function sweep(sys: Ctx, now = Date.now()): Promise<void> {
  await forgetErased(sys.store.database);
  const { HISTORY_DAYS } = sys.config;
  const readByAllMs = now - graceMs;
  if (HISTORY_DAYS !== undefined) {
    await pruneUntil(sys, Math.min(now - HISTORY_DAYS * dayMs, readByAllMs));
  }
  await pruneMessages(sys, readByAllMs);
  await pruneUnkeptChanges(sys, readByAllMs);
}
