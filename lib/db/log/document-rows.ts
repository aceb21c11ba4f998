import { composeSql, param, type Statement } from "../engines/statement.ts";
import { type Database, readerOf } from "../store/store.ts";
import { holdsVersion } from "./rows.ts";

// Finds one document's rows in the log, newest first, with a few steps in the index for each of its
// transactions.

const txsPerRead = 32;

/**
 * Selects the last and the first row of each transaction. Erasing empties all of a document's rows
 * so far, so the search ends at one that is empty.
 */
function selectEnds({ engine }: Database, table: string, id: string, beforeSeq: number): Statement {
  const { seqOfDocument } = engine.dialect;
  const txId = "coalesce(l.tx, l.seq)";
  const newest = { sql: seqOfDocument("d", "last", "?"), params: [beforeSeq - 1] };
  const holds = `(select ${holdsVersion} from _bothy_log where seq = last_seq)`;
  const ofLastRow = (sql: string): string =>
    `(select ${sql} from _bothy_log l where l.seq = last_seq)`;

  return composeSql`with recursive ends (last_seq, place) as (
      select ${newest}, 1
      from (select cast(${param(table)} as text) as tbl, cast(${param(id)} as text) as doc) d
      union all
      select ${ofLastRow(seqOfDocument("l", "last", `${txId} - 1`))}, place + 1
      from ends where place < ${String(txsPerRead)} and ${holds})
    select last_seq, ${ofLastRow(seqOfDocument("l", "first", txId, holdsVersion))}
    from ends where ${holds} order by place`;
}

/**
 * The `seq` of a document's rows before `beforeSeq`, newest first, in short lists. Of each
 * transaction it gives only the last and the first, which tell what all of them added up to.
 */
export async function* seqsOfDocument(
  database: Database,
  table: string,
  id: string,
  beforeSeq: number,
): AsyncGenerator<number[]> {
  let endSeq = beforeSeq;
  while (true) {
    const { sql, params } = selectEnds(database, table, id, endSeq);
    const ends = (await readerOf({ database }).values(sql, params)) as number[][];
    const seqs = [...new Set(ends.flat())];
    yield seqs;
    if (ends.length < txsPerRead) return;
    endSeq = Math.min(...seqs);
  }
}
