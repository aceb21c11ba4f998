import type { Connection } from "../engines/engine.ts";
import { composeSql, type Statement } from "../engines/statement.ts";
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

type SizedRow = [seq: number, doc: string, storedBytes: number, wholeBytes: number];

/** The `seq` of the oldest rows that meet a condition, as many as one slice can delete or empty. */
export async function sliceToRemove(
  connection: Connection,
  condition: Statement,
): Promise<number[]> {
  // Postgres would sort a table that it believed to be under a plain limit.
  const { sql, params } = composeSql`select seq, doc,
      coalesce(octet_length(before), 0) + coalesce(octet_length(after), 0),
      ${sizeOfImages("before", "after")}
    from _bothy_log where ${condition} order by seq limit (select ${String(largestSlice.rows)})`;
  const rows = (await connection.values(sql, params)) as SizedRow[];

  const seqs: number[] = [];
  const docs = new Set<string>();
  let bytes = 0;
  for (const [seq, doc, storedBytes, wholeBytes] of rows) {
    if (bytes >= largestSlice.bytes) break;
    // A document's base may have to be written again, but only once.
    bytes += docs.has(doc) ? storedBytes : wholeBytes;
    docs.add(doc);
    seqs.push(seq);
  }
  return seqs;
}
