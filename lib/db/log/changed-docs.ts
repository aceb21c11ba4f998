import type { Dialect } from "../engines/engine.ts";
import { type HasStore, storeOf } from "../store/store.ts";
import { tailOf } from "../store/tail.ts";
import { newestSeqIn } from "./last-seq.ts";

// Follows the log for those who need to know only which documents changed. It reads no images, and
// takes a transaction of any size a page at a time.

export interface ChangedDoc {
  table: string;
  id: string;
  /** Whether it was deleted, and has not been made again. */
  isGone: boolean;
}

const rowsPerPage = 2000;

const selectPage = ({ seqOfDocument }: Dialect): string => `select seq, tbl, doc,
    case when after is not null or before is null then 0
      when ${seqOfDocument("l", "first", "l.seq + 1")} is null then 1 else 0 end
  from _bothy_log l where seq > ? order by seq limit ${rowsPerPage}`;

type PageRow = [seq: number, table: string, id: string, gone: number];

/** An item is a page, and its id is the `seq` of its last row. */
const pageTail = tailOf<{ id: number; docs: ChangedDoc[] }>(({ engine: { reader, dialect } }) => ({
  name: "the log",
  newestId: () => newestSeqIn(reader),
  async itemsAfter(seq) {
    const rows = (await reader.values(selectPage(dialect), [seq])) as PageRow[];
    const last = rows.at(-1);
    if (!last) return [];
    // SQLite answers without waiting, so many pages would otherwise hold up every request.
    if (rows.length === rowsPerPage) await new Promise(setImmediate);
    const docs = rows.map(([, table, id, gone]) => ({ table, id, isGone: gone === 1 }));
    return [{ id: last[0], docs }];
  },
}));

/**
 * Calls `listener` with the documents that any process changes after this call has resolved, and
 * perhaps with a few more. Returns a function that stops the calls.
 */
export const followChangedDocs = (
  ctx: HasStore,
  listener: (docs: ChangedDoc[]) => void,
): Promise<() => void> => pageTail(storeOf(ctx).database).subscribe(({ docs }) => listener(docs));
