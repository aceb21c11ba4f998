import type { Connection } from "../engines/engine.ts";
import { composeSql, param, type Statement } from "../engines/statement.ts";
import { sizeOfImages } from "./rows.ts";

// SQLite answers without waiting, so long work on the log would hold up every request. It is done
// in *slices* instead: so few rows that each takes some milliseconds.

export const largestSlice = { rows: 256, bytes: 1024 * 1024 };

/** An SQL condition for the rows with these values of `seq`, of which there must be one. */
export function amongSeqs(seqs: number[]): Statement {
  // The last is repeated up to a power of two, since each length is another statement to keep.
  const length = 2 ** Math.ceil(Math.log2(seqs.length));
  const params = Array.from({ length }, (_, index) => seqs[index] ?? seqs.at(-1));
  return { sql: `seq in (${"?, ".repeat(length - 1)}?)`, params };
}

/**
 * The first rows of a select that has an order. Postgres would sort all the rows if it believed
 * them to be under a plain limit. With only the inner one, it would expect a long run, and compile
 * the query.
 */
export function firstRows(select: Statement, count: number): Statement {
  const limit = composeSql`cast(${param(count)} as bigint)`;
  return composeSql`select * from (${select} limit (select ${limit})) ordered limit ${limit}`;
}

/** SQL for the bytes that a row's images take, packed or not. */
export const storedSize = "coalesce(octet_length(before), 0) + coalesce(octet_length(after), 0)";

type SizedRow = [seq: number, doc: string, storedBytes: number, wholeBytes: number];

/** Some of the log's rows, and about how many bytes it takes to remove them. */
export interface RowSlice {
  seqs: number[];
  bytes: number;
}

export const isFull = ({ seqs, bytes }: RowSlice): boolean =>
  seqs.length >= largestSlice.rows || bytes >= largestSlice.bytes;

/** The oldest rows that meet a condition, as many as one slice can delete or empty. */
export async function sliceToRemove(
  connection: Connection,
  condition: Statement,
): Promise<RowSlice> {
  const select = composeSql`select seq, doc, ${storedSize} as stored_bytes,
      ${sizeOfImages("before", "after")} as whole_bytes
    from _bothy_log where ${condition} order by seq`;
  const { sql, params } = firstRows(select, largestSlice.rows);
  const rows = (await connection.values(sql, params)) as SizedRow[];

  const slice: RowSlice = { seqs: [], bytes: 0 };
  const docs = new Set<string>();
  for (const [seq, doc, storedBytes, wholeBytes] of rows) {
    if (isFull(slice)) break;
    slice.seqs.push(seq);
    // A document's base may have to be written again, but only once.
    slice.bytes += docs.has(doc) ? storedBytes : wholeBytes;
    docs.add(doc);
  }
  return slice;
}
