import { composeSql, param } from "../engines/statement.ts";
import { type HasStore, storeOf } from "../store/store.ts";
import { tailOf } from "../store/tail.ts";
import { parseWhole } from "./image-text.ts";
import { newestSeqIn } from "./last-seq.ts";
import { largestPart } from "./parts.ts";
import { erasedImage, type LogRow, selectRowsWithin } from "./rows.ts";

// Follows the log a row at a time, for those who compare stored values and need no documents. It
// takes a transaction of any size a page at a time.

/** The stored values of a row. One that `erase` has emptied has only its id. */
export type StoredValues = Record<string, unknown>;

export interface ChangedRow {
  table: string;
  /** The row before the change and after it, where it existed. They are parsed at each call. */
  images(): StoredValues[];
}

function imagesOf({ doc, before, after }: LogRow): StoredValues[] {
  const isErased = (before ?? after ?? erasedImage) === erasedImage;
  if (isErased) return [{ id: doc }];
  return [before, after].flatMap((json) => (json === null ? [] : [parseWhole(json)]));
}

/** Small enough that a page is matched in a few milliseconds. */
const mostPerPage = { rows: 500, bytes: largestPart.bytes };

/** Whether a page may have been cut short. A character takes at most three bytes. */
const isLong = (rows: LogRow[]): boolean =>
  rows.length === mostPerPage.rows ||
  rows.reduce((sum, { before, after }) => sum + (before?.length ?? 0) + (after?.length ?? 0), 0) >=
    mostPerPage.bytes / 3;

/** An item is a page, and its id is the `seq` of its last row. */
const pageTail = tailOf<{ id: number; rows: LogRow[] }>(({ engine: { reader } }) => ({
  name: "the log",
  newestId: () => newestSeqIn(reader),
  async itemsAfter(seq) {
    // Renders ask often, and nearly always nothing is new. This finds that out in far less time.
    if ((await newestSeqIn(reader)) <= seq) return [];
    const { sql, params } = selectRowsWithin(composeSql`seq > ${param(seq)}`, "asc", mostPerPage);
    const rows = await reader.all<LogRow>(sql, params);
    const last = rows.at(-1);
    if (!last) return [];
    // SQLite answers without waiting, so many pages would otherwise hold up every request.
    if (isLong(rows)) await new Promise(setImmediate);
    return [{ id: last.seq, rows }];
  },
}));

/**
 * Calls `listener` with the rows that any process changes after this call has resolved, and perhaps
 * with a few more. Returns a function that stops the calls.
 */
export const followChangedRows = (
  ctx: HasStore,
  listener: (rows: ChangedRow[]) => void,
): Promise<() => void> =>
  pageTail(storeOf(ctx).database).subscribe(({ rows }) =>
    listener(rows.map((row) => ({ table: row.tbl, images: () => imagesOf(row) }))),
  );

/** Resolves once this process's followers have had all that was committed before the call. */
export const changedRowsCaughtUp = (ctx: HasStore): Promise<void> =>
  pageTail(storeOf(ctx).database).caughtUp();
