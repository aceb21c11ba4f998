import type { Connection, Dialect } from "../engines/engine.ts";
import { commaSeparated, composeSql, param, type Statement } from "../engines/statement.ts";
import { baseIdIn } from "./image-text.ts";
import { type ImageRun, packRow, type StoredRow } from "./pack-rows.ts";

// Packs a few rows of the log inside a transaction.
//
// On Postgres that transaction runs beside the app's. It locks whatever it reads, so that pruning
// and erasing cannot come between its read and its write. It passes over what they have locked, so
// that it never waits with locks in hand.

const listOf = (numbers: number[]): Statement => commaSeparated(numbers.map(param));
const bigint = (value: number): Statement => composeSql`cast(${param(value)} as bigint)`;

/** `select` ends with the column that `keys` are looked for in. */
async function lockRows<Row>(tx: Connection, select: string, keys: number[]): Promise<Row[]> {
  if (keys.length === 0) return [];
  const { sql, params } = composeSql`${select} in (${listOf(keys)}) for update skip locked`;
  return tx.all<Row>(sql, params);
}

async function runForRows(
  tx: Connection,
  rows: Statement[],
  write: (rows: Statement) => Statement,
) {
  if (rows.length === 0) return;
  const { sql, params } = write(commaSeparated(rows));
  await tx.run(sql, params);
}

/** Stores the images of `rows` that are packed. */
function saveRows(tx: Connection, rows: StoredRow[], inPlace: boolean): Promise<void> {
  const ifPacked = (image: string | null): Statement =>
    param(baseIdIn(image) === undefined ? null : image);
  const edits = rows.map(
    ({ seq, before, after }) =>
      composeSql`(${bigint(seq)}, ${ifPacked(before)}, ${ifPacked(after)})`,
  );
  return runForRows(
    tx,
    edits,
    (values) => composeSql`with edits (edited, new_before, new_after) as (values ${values})
      update _bothy_log
      set ${inPlace ? "" : "seq = seq,"}
        before = coalesce(new_before, before), after = coalesce(new_after, after)
      from edits where edited = seq and seq in (${listOf(rows.map(({ seq }) => seq))})`,
  );
}

function insertBases(tx: Connection, runs: ImageRun[]): Promise<void> {
  const rows = runs.map(({ id, seq, lastSeq, tbl, doc, waste, image }) => {
    const values = [id, seq, lastSeq, tbl, doc, waste, image].map(param);
    return composeSql`(${commaSeparated(values)})`;
  });
  return runForRows(
    tx,
    rows,
    (values) => composeSql`insert into _bothy_bases (id, seq, last_seq, tbl, doc, waste, image)
      values ${values}`,
  );
}

function extendRuns(tx: Connection, runs: ImageRun[]): Promise<void> {
  const edits = runs.map(
    ({ id, lastSeq, waste }) => composeSql`(${commaSeparated([id, lastSeq, waste].map(bigint))})`,
  );
  return runForRows(
    tx,
    edits,
    (values) => composeSql`with edits (edited, new_last_seq, new_waste) as (values ${values})
      update _bothy_bases set last_seq = new_last_seq, waste = new_waste
      from edits where edited = id and id in (${listOf(runs.map(({ id }) => id))})`,
  );
}

/**
 * Packs the rows that have these `seq`s, where that saves room. For `inPlace`, see
 * `Engine.takesOnSlack`.
 */
export async function packSlice(
  tx: Connection,
  dialect: Dialect,
  seqs: number[],
  inPlace: boolean,
): Promise<void> {
  const rows = await lockRows<StoredRow & { previousSeq: number | null }>(
    tx,
    `select seq, tbl, doc, before, after,
       ${dialect.seqOfDocument("l", "last", "l.seq - 1")} as "previousSeq"
     from _bothy_log l where seq`,
    seqs,
  );
  const earlierRows = await lockRows<StoredRow>(
    tx,
    "select seq, tbl, doc, null as before, after from _bothy_log where seq",
    rows.flatMap(({ previousSeq }) => previousSeq ?? []).filter((seq) => !seqs.includes(seq)),
  );
  const allRows = [...earlierRows, ...rows];
  const oldRuns = await lockRows<ImageRun>(
    tx,
    `select id, seq, last_seq as "lastSeq", tbl, doc, waste, image from _bothy_bases where id`,
    allRows.flatMap(({ after }) => baseIdIn(after) ?? []),
  );

  const rowsBySeq = new Map(allRows.map((row) => [row.seq, { ...row }]));
  const runs = new Map(oldRuns.map((run) => [run.id, run]));
  for (const { seq, previousSeq } of rows.toSorted((one, other) => one.seq - other.seq)) {
    packRow(rowsBySeq.get(seq) as StoredRow, rowsBySeq.get(previousSeq ?? 0), runs);
  }

  const changedRows = allRows.flatMap(({ seq, before, after }) => {
    const row = rowsBySeq.get(seq) as StoredRow;
    return row.before === before && row.after === after ? [] : [row];
  });
  // The rows go first, so that the bases can have the pages which they free.
  await saveRows(tx, changedRows, inPlace);
  await insertBases(tx, [...new Set(runs.values()).difference(new Set(oldRuns))]);
  await extendRuns(tx, oldRuns);
}
