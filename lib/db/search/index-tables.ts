import type { DocInfo } from "../documents/doc-info.ts";
import type { Dialect, Engine, Transaction } from "../engines/engine.ts";
import { searchSqlOf } from "../engines/search-engines.ts";
import { quote } from "../engines/sql-text.ts";
import { emptiesDeletion } from "../log/changed-ids.ts";
import { newestSeqIn } from "../log/last-seq.ts";
import { indexOf, readProgress, type SearchIndex } from "./search-index.ts";

// Makes and drops search indexes, in schema transactions. They are made empty, and indexer.ts
// fills them. All can be made again from the documents, so they have no format and are not copied.

/**
 * `fields` is a JSON list of names. For `read_to` and `check_from`, see `IndexProgress`.
 * `unwanted_at` is when a release that does not use the index first started. Later releases must go
 * on reading these columns.
 */
const createList = `create table if not exists _bothy_search (
  name text primary key, tbl text not null, fields text not null,
  read_to bigint not null, check_from text, unwanted_at bigint
)`;

/** An index outlives a deploy by this long, for the release before and for a quick rollback. */
const graceMs = 10 * 60_000;

async function createIfMissing(tx: Transaction, index: SearchIndex): Promise<void> {
  if (await readProgress(tx, index)) return;
  await tx.script(index.sql.drop(index.name) + index.sql.create(index, emptiesDeletion));
  // Making the log's triggers has locked it, so no row can be committed between these two reads.
  const [anyRow] = await tx.values(`select 1 from ${quote(index.table)} limit 1`);
  const insert = `insert into _bothy_search (name, tbl, fields, read_to, check_from)
    values (?, ?, ?, ?, ?)`;
  await tx.run(insert, [
    index.name,
    index.table,
    JSON.stringify(index.fields.map(({ name }) => name)),
    await newestSeqIn(tx),
    anyRow ? "" : null,
  ]);
}

/** Gives each searched document its index, and drops those that have long been out of use. */
export async function prepareIndexes(
  tx: Transaction,
  dialect: Dialect,
  documents: DocInfo[],
  { dropsAtOnce }: { dropsAtOnce: boolean },
): Promise<void> {
  await tx.script(createList);
  const tables = await dialect.describe(tx);
  const wanted = documents.map((info) => indexOf(info, dialect));
  for (const index of wanted) if (tables.has(index.table)) await createIfMissing(tx, index);

  const now = Date.now();
  const stored = await tx.values("select name, tbl, fields, unwanted_at from _bothy_search");
  for (const row of stored) {
    const [name, table, fields, unwantedAt] = row as [string, string, string, number | null];
    const since = wanted.some((index) => index.name === name) ? null : (unwantedAt ?? now);
    const isOver = since !== null && (dropsAtOnce || now - since > graceMs);
    // It would keep a dropped column's text, and under a table's new name an erasure would miss it.
    const hasColumn = (field: string): boolean => tables.get(table)?.columns.has(field) ?? false;
    if (isOver || !JSON.parse(fields).every(hasColumn)) {
      await tx.script(searchSqlOf[dialect.name].drop(name));
      await tx.run("delete from _bothy_search where name = ?", [name]);
    } else if (since !== unwantedAt) {
      await tx.run("update _bothy_search set unwanted_at = ? where name = ?", [since, name]);
    }
  }
}

/** Makes an index again that the start of another release has dropped. */
export async function remakeIndex(engine: Engine, index: SearchIndex): Promise<void> {
  const tx = await engine.begin("schema");
  try {
    const guardTables = await engine.guardTables?.(tx);
    await createIfMissing(tx, index);
    await guardTables?.([], []);
    await tx.commit();
  } finally {
    await tx.rollback();
  }
}

/** Call it after rows have changed without the log. Each index will then check all of its rows. */
export async function recheckIndexes(tx: Transaction): Promise<void> {
  const sql = "update _bothy_search set check_from = '', read_to = ?";
  await tx.run(sql, [await newestSeqIn(tx)]);
}

/** Returns a function that calls off the checks which have been asked for since. */
export async function saveChecks(tx: Transaction): Promise<() => Promise<void>> {
  const saved = await tx.values("select check_from, name from _bothy_search");
  return async () => {
    const sql = "update _bothy_search set check_from = ? where name = ?";
    for (const row of saved) await tx.run(sql, row);
  };
}
