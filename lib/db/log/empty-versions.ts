import type { Engine } from "../engines/engine.ts";
import { composeSql, param, type Statement } from "../engines/statement.ts";
import type { Writer } from "../store/store.ts";
import { releaseBases } from "./bases.ts";
import { doubtFilesIn } from "./named-files.ts";
import { erasedImage } from "./rows.ts";
import {
  amongSeqs,
  isFull,
  largestSlice,
  type RowSlice,
  sliceToRemove,
  storedSize,
} from "./slices.ts";

// Takes erased documents' versions out of the log. Their rows are emptied and not deleted, so that
// no transaction id is used twice.

interface DocumentName {
  table: string;
  id: string;
}

/** Moving rows can leave pieces of their neighbours for a later erasure to miss, so it must pay. */
const leastBytesToTidy = 2 * 1024 * 1024;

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

/** Conditions for the rows of some documents. Those with short histories share a slice. */
async function* slicesOf(
  writer: Writer,
  documents: AsyncIterable<DocumentName>,
): AsyncGenerator<Statement> {
  let shared: RowSlice = { seqs: [], bytes: 0 };
  for await (const document of documents) {
    let slice: RowSlice | undefined;
    do {
      const rest = composeSql`${ofDocument(document)} and seq > ${param(slice?.seqs.at(-1) ?? 0)}`;
      slice = await sliceToRemove(writer, rest);
      shared.seqs.push(...slice.seqs);
      shared.bytes += slice.bytes;
      if (isFull(shared)) {
        yield amongSeqs(shared.seqs);
        shared = { seqs: [], bytes: 0 };
      }
    } while (isFull(slice));
  }
  if (shared.seqs.length > 0) yield amongSeqs(shared.seqs);
}

async function bytesIn(writer: Writer, condition: Statement): Promise<number> {
  const { sql, params } = composeSql`select sum(${storedSize}) from _bothy_log where ${condition}`;
  const [row] = await writer.values(sql, params);
  return Number(row?.[0]);
}

export interface Erasure {
  /** Every document that was deleted after this row is erased. */
  seqBefore: number;
  /** So is this one, which may have been deleted long ago, and then has no new deletion. */
  named: DocumentName;
  /** Set it if the writer holds up the event loop. It is called between slices of the work. */
  pause?: () => Promise<void>;
  /** Called when versions that name files are emptied. */
  onFiles(): void;
}

export async function emptyVersions(
  { takesOnSlack }: Engine,
  writer: Writer,
  { seqBefore, named, pause, onFiles }: Erasure,
): Promise<void> {
  await writer.flush();
  const isDeleted = composeSql`(tbl, doc) in (select tbl, doc ${deletionsAfter(seqBefore)})`;
  const conditions = pause
    ? slicesOf(writer, erasedDocuments(writer, seqBefore, named))
    : [isDeleted, ofDocument(named)];

  const hasFiles = (await writer.values("select 1 from _bothy_files limit 1")).length > 0;
  const emptied: Statement[] = [];
  let freedBytes = 0;
  for await (const condition of conditions) {
    if (takesOnSlack) freedBytes += await bytesIn(writer, condition);
    if (hasFiles && (await doubtFilesIn(writer, condition)) > 0) onFiles();
    await emptyRows(writer, seqBefore, condition);
    emptied.push(condition);
    await pause?.();
  }
  if (freedBytes < leastBytesToTidy || takesOnSlack?.(freedBytes)) return;

  // Setting the key makes SQLite store a row anew, which frees the pages that are now nearly empty.
  // That can leave pieces of the rows that it moves, so it waits until all have been emptied.
  for (const { sql, params } of emptied) {
    await writer.run(`update _bothy_log set seq = seq where ${sql}`, params);
    await pause?.();
  }
}
