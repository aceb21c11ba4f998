import type { Connection } from "../engines/engine.ts";

/** The `seq` of the log's last row, or 0. That row always ends a transaction. */
export async function newestSeqIn(connection: Connection): Promise<number> {
  const [row] = await connection.values("select max(seq) from _bothy_log");
  return Number(row?.[0]);
}

/**
 * Where the transactions up to an id end: no row after this `seq` is one of theirs. It searches by
 * halves, since a transaction may have millions of rows.
 */
export async function lastSeqUpTo(connection: Connection, txId: number): Promise<number> {
  async function endsBy(seq: number): Promise<boolean> {
    const [next] = await connection.values(
      "select coalesce(tx, seq) from _bothy_log where seq > ? order by seq limit 1",
      [seq],
    );
    return !next || Number(next[0]) > txId;
  }

  // Most transactions are short, so the search starts near and reaches further at each step.
  let low = txId;
  let high = txId;
  while (!(await endsBy(high))) {
    low = high + 1;
    high += high - txId + 1;
  }
  while (low < high) {
    const middle = Math.floor((low + high) / 2);
    if (await endsBy(middle)) high = middle;
    else low = middle + 1;
  }
  return high;
}

/** The names of the documents that have changed after a `seq`. */
export async function tablesChangedAfter(connection: Connection, seq: number): Promise<string[]> {
  // The `|| ''` keeps SQLite from reading the index over all of the log.
  const sql = "select distinct tbl || '' from _bothy_log where seq > ?";
  return (await connection.values(sql, [seq])).map(([name]) => String(name));
}
