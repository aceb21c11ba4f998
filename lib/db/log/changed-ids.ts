import type { Connection } from "../engines/engine.ts";
import { composeSql, param } from "../engines/statement.ts";
import { erasedImage } from "./rows.ts";
import { firstRows } from "./slices.ts";

// Reads the log for those who only need to know which documents have changed.

/** A stretch of the log, as far as it concerns one table. */
export interface ChangedIds {
  changes: { seq: number; id: string }[];
  /** The stretch's last row, of whichever table. */
  lastSeq: number;
  /** Whether the log may go on after it. */
  hasMore: boolean;
}

/** The stretch of up to `rowCount` rows after the row `afterSeq`. */
export async function changedIdsAfter(
  connection: Connection,
  table: string,
  afterSeq: number,
  rowCount = 200,
): Promise<ChangedIds> {
  // With the table in its `where`, a planner might read all of that table's history.
  const select = composeSql`select seq, case when tbl = ${param(table)} then doc end as id
    from _bothy_log where seq > ${param(afterSeq)} order by seq`;
  const { sql, params } = firstRows(select, rowCount);
  const rows = (await connection.values(sql, params)) as [number, string | null][];
  return {
    changes: rows.flatMap(([seq, id]) => (id === null ? [] : [{ seq, id }])),
    lastSeq: rows.at(-1)?.[0] ?? afterSeq,
    hasMore: rows.length === rowCount,
  };
}

/**
 * For a trigger on the log: whether an update empties a deletion. Every erasure does that, and
 * nothing does it to a document that exists.
 */
export const emptiesDeletion = `old.after is null and old.before is not null
  and coalesce(new.before, '${erasedImage}') = '${erasedImage}'`;
