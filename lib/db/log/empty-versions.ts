import type { Engine } from "../engines/engine.ts";
import { composeSql, param, type Statement } from "../engines/statement.ts";
import type { Writer } from "../store/store.ts";
import { releaseBases } from "./bases.ts";
import { erasedImage } from "./rows.ts";
import { amongSeqs, isFull, largestSlice, type Slice, sliceToRemove } from "./slices.ts";

// Takes erased documents' versions out of the log. Their rows are emptied and not deleted, so that
// no transaction id is used twice.

interface DocumentName {
  table: string;
  id: string;
}

const pauseEveryMs = 4;
/** An erasure that frees less than this leaves its rows where they are. */
const leastBytesToTidy = 256 * 1024;

const ofDocument = ({ table, id }: DocumentName): Statement =>
  composeSql`tbl = ${param(table)} and doc = ${param(id)}`;

const deletionsAfter = (seq: number): Statement =>
  composeSql`from _bothy_log where seq > ${param(seq)} and after is null`;

async function emptyRows(writer: Writer, seqBefore: number, condition: Statement): Promise<void> {
  // The new rows may include an update, where the cascade set a ref to null on its way.
  const { sql, params } = composeSql`update _bothy_log
    set before = case when seq > ${param(seqBefore)} then '${erasedImage}' end, after = null
    where ${condition}`;
  await writer.run(sql, params);
  await releaseBases(writer, composeSql`seq in (select seq from _bothy_log where ${condition})`);
}

async function* erasedDocuments(
  writer: Writer,
  seqBefore: number,
  named: DocumentName,
): AsyncGenerator<DocumentName> {
  yield named;
  let reached = seqBefore;
  while (true) {
    const { sql, params } = composeSql`select seq, tbl, doc ${deletionsAfter(reached)}
      order by seq limit ${String(largestSlice.rows)}`;
    const rows = (await writer.values(sql, params)) as [number, string, string][];
    if (rows.length === 0) return;
    for (const [seq, table, id] of rows) {
      if (table !== named.table || id !== named.id) yield { table, id };
      reached = seq;
    }
  }
}

/** The rows of some documents. Those with short histories share a slice. */
async function* slicesOf(
  writer: Writer,
  documents: AsyncIterable<DocumentName>,
): AsyncGenerator<Slice> {
  let shared: Slice = { seqs: [], bytes: 0 };
  for await (const document of documents) {
    let slice: Slice | undefined;
    do {
      const rest = composeSql`${ofDocument(document)} and seq > ${param(slice?.seqs.at(-1) ?? 0)}`;
      slice = await sliceToRemove(writer, rest);
      shared.seqs.push(...slice.seqs);
      shared.bytes += slice.bytes;
      if (isFull(shared)) {
        yield shared;
        shared = { seqs: [], bytes: 0 };
      }
    } while (isFull(slice));
  }
  if (shared.seqs.length > 0) yield shared;
}

async function emptyInSlices(
  writer: Writer,
  seqBefore: number,
  named: DocumentName,
  betweenSlices: () => Promise<void>,
): Promise<void> {
  let pausedAt = -Infinity;
  async function pause(): Promise<void> {
    if (performance.now() - pausedAt < pauseEveryMs) return;
    await betweenSlices();
    pausedAt = performance.now();
  }

  const emptied: Slice[] = [];
  for await (const slice of slicesOf(writer, erasedDocuments(writer, seqBefore, named))) {
    await pause();
    await emptyRows(writer, seqBefore, amongSeqs(slice.seqs));
    emptied.push(slice);
  }
  if (emptied.reduce((sum, { bytes }) => sum + bytes, 0) < leastBytesToTidy) return;

  // Setting the key stores each row anew, which frees the pages that are now nearly empty. That can
  // leave pieces of the rows that it moves, so it waits until all have been emptied.
  for (const { seqs } of emptied) {
    await pause();
    const { sql, params } = composeSql`update _bothy_log set seq = seq where ${amongSeqs(seqs)}`;
    await writer.run(sql, params);
  }
  await betweenSlices();
}

/**
 * Empties the rows of all documents that were deleted after `seqBefore`, and of the `named` one.
 * That may have been deleted long ago, and then has no new deletion.
 */
export async function emptyVersions(
  { betweenSlices }: Engine,
  writer: Writer,
  seqBefore: number,
  named: DocumentName,
): Promise<void> {
  await writer.flush();
  if (betweenSlices) return emptyInSlices(writer, seqBefore, named, betweenSlices);

  // Where requests do not wait for a statement, few statements let other writers in soonest.
  const isDeleted = composeSql`(tbl, doc) in (select tbl, doc ${deletionsAfter(seqBefore)})`;
  await emptyRows(writer, seqBefore, isDeleted);
  await emptyRows(writer, seqBefore, ofDocument(named));
}
