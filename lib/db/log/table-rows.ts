import type { Connection } from "../engines/engine.ts";
import { composeSql, param, type Statement } from "../engines/statement.ts";
import { type Database, longReaderOf, readerOf } from "../store/store.ts";
import { firstRows } from "./slices.ts";

// Finds one table's rows in the log, newest first. An index for that would slow every write, and
// the one that there is has them by document. So two searches take turns. One reads the log
// backwards, a *stretch* at a time, and is quick if the table has changed lately. The other reads
// the table's part of the index, and is quick if the table has few rows. Both learn which stretches
// have none of its rows, and the process remembers that, so a long search is made only once.

const stretchRows = 1024;
/** So few rows are read from the index at once. */
const fewRows = 256;
/** How many of the index's entries take about as long to read as one of the log's rows. */
const entriesPerRow = 2;
const searchGrowth = 4;

/**
 * Selects `seq` and `tbl` of the first entries that the index has for a table, and perhaps for the
 * tables after it. Given `tbl = ?`, Postgres may read all of the table's entries, to sort them.
 */
const selectEntries = (table: string, count: number): Statement =>
  firstRows(
    composeSql`select seq, tbl from _bothy_log where tbl >= ${param(table)} order by tbl, doc, seq`,
    count,
  );

/** Whether the log has fewer than so many rows of a table. It reads no more than that. */
export async function hasFewerRows(
  connection: Connection,
  table: string,
  count: number,
): Promise<boolean> {
  const { sql, params } = composeSql`select tbl from _bothy_log where tbl >= ${param(table)}
    order by tbl, doc, seq limit 1 offset (select cast(${param(count - 1)} as bigint))`;
  const [row] = await connection.values(sql, params);
  return row?.[0] !== table;
}

/** The stretches in which a table has rows, unless it has `most` rows or more. */
async function stretchesWithRows(
  connection: Connection,
  table: string,
  most: number,
): Promise<Set<unknown> | undefined> {
  const { sql, params } = composeSql`select seq / ${String(stretchRows)}, count(*)
    from (${selectEntries(table, most)}) entries where tbl = ${param(table)} group by 1`;
  const rows = await connection.values(sql, params);
  const total = rows.reduce((sum, [, count]) => sum + Number(count), 0);
  return total < most ? new Set(rows.map(([stretch]) => stretch)) : undefined;
}

const memories = new WeakMap<Database, { migrations: string; empty: Map<string, Set<number>> }>();

/** The stretches that are known to have no row of a table. Only a migration can give them one. */
async function emptyStretchesOf(database: Database, table: string): Promise<Set<number>> {
  const sql = "select count(*), max(applied_at) from _bothy_migrations";
  const migrations = String(await readerOf({ database }).values(sql));
  let memory = memories.get(database);
  if (memory?.migrations !== migrations) {
    memory = { migrations, empty: new Map() };
    memories.set(database, memory);
  }
  const stretches = memory.empty.get(table) ?? new Set();
  memory.empty.set(table, stretches);
  return stretches;
}

async function seqsIn(connection: Connection, { sql, params }: Statement): Promise<number[]> {
  return (await connection.values(sql, params)).map(([seq]) => Number(seq));
}

async function* searchStretches(database: Database, table: string, beforeSeq: number) {
  const empty = await emptyStretchesOf(database, table);
  const [ends = []] = await readerOf({ database }).values(
    "select (select min(seq) from _bothy_log), (select max(seq) from _bothy_log)",
  );
  const [oldest = 0, newest = 0] = ends.map((seq) => Math.floor(Number(seq) / stretchRows));
  let missCount = 0;
  let missesForIndex = 1;

  let stretch = Math.min(newest, Math.floor((beforeSeq - 1) / stretchRows));
  for (; stretch >= oldest; stretch--) {
    if (empty.has(stretch)) continue;
    const start = stretch * stretchRows;
    // `|| ''` keeps the engines off the index.
    const select = composeSql`select seq from _bothy_log where tbl || '' = ${param(table)}
      and seq >= ${param(start)} and seq < ${param(start + stretchRows)} order by seq desc`;
    const seqs = await seqsIn(readerOf({ database }), select);
    if (seqs.length > 0) {
      yield seqs.filter((seq) => seq < beforeSeq);
    } else if (stretch < newest) {
      // The newest may yet get more rows.
      empty.add(stretch);
      missCount++;
    }

    if (missCount === missesForIndex) {
      const connection = missCount === 1 ? readerOf({ database }) : longReaderOf(database);
      const most = missCount * stretchRows * entriesPerRow;
      const withRows = await stretchesWithRows(connection, table, most);
      for (let each = oldest; withRows && each < newest; each++) {
        if (!withRows.has(each)) empty.add(each);
      }
      missesForIndex *= searchGrowth;
    }
    // SQLite answers without waiting, so a long search would otherwise hold up every request.
    await new Promise(setImmediate);
  }
}

/** The `seq` of each of a table's rows before `beforeSeq`, newest first, in short lists. */
export async function* seqsOfTable(
  database: Database,
  table: string,
  beforeSeq: number,
): AsyncGenerator<number[]> {
  const select = composeSql`select seq from (${selectEntries(table, fewRows)}) entries
    where tbl = ${param(table)} order by seq desc`;
  const seqs = await seqsIn(readerOf({ database }), select);
  if (seqs.length < fewRows) yield seqs.filter((seq) => seq < beforeSeq);
  else yield* searchStretches(database, table, beforeSeq);
}
