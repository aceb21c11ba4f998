import { fileIdsIn, mayNameFile } from "../documents/file-ids.ts";
import type { Connection } from "../engines/engine.ts";
import { keyRanges } from "../engines/key-ranges.ts";
import { newestTxIdIn } from "../engines/log-table.ts";
import { quote } from "../engines/sql-text.ts";
import { composeSql } from "../engines/statement.ts";
import type { StoredTable, StoredTables } from "../engines/stored-tables.ts";
import { readHorizon } from "../log/horizon.ts";
import { newestSeqIn } from "../log/last-seq.ts";
import { filesNamedAfter, versionTables } from "../log/named-files.ts";
import { type Database, longReaderOf, readerOf } from "../store/store.ts";

// Reads the whole database to learn which files it names. An index of those would be quicker, but
// any fault in it, or a write that went round it, would lose a user's file.
//
// It reads a stretch at a time, and holds no snapshot. A value that moves meanwhile, from a row not
// yet read to one that has been, is found in the log's new rows.

/** The library's tables that hold the app's values, with the rows that count. */
const libraryRows: Record<string, string> = {
  _bothy_jobs: "state <> 'done'",
  _bothy_sessions: "true",
};

/** A hand-made column's type can have any name, so only these are passed over. */
const typesWithoutText = ["integer", "bigint", "real", "double precision", "numeric", "boolean"];

/** The tables to read, in order. Hand-made ones count too. */
function tablesToRead(tables: StoredTables): string[] {
  const appTables = [...tables.keys()].filter((name) => !name.startsWith("_bothy_"));
  return [...Object.keys(libraryRows), ...appTables.sort(), ...versionTables];
}

/** Yields the ids of the files that a table names, a stretch at a time. */
async function* filesNamedIn(
  connection: Connection,
  name: string,
  { columns, logged }: StoredTable,
): AsyncGenerator<Iterable<string>> {
  const texts = [...columns]
    .filter(([, { type }]) => !typesWithoutText.includes(type))
    .map(([column]) => `cast(${quote(column)} as text)`);
  if (texts.length === 0) return;
  const wantedTexts = texts.map((text) => `case when ${mayNameFile(text)} then ${text} end`);
  const hasAny = `coalesce(${wantedTexts.join(", ")}, null) is not null`;
  const isWanted = `${libraryRows[name] ?? "true"} and ${hasAny}`;
  const sizes = wantedTexts.map((text) => `coalesce(octet_length(${text}), 0)`);
  const bytes = `case when ${isWanted} then ${sizes.join(" + ")} end`;

  // A hand-made table may have any key, or none.
  const isOurs = logged || name.startsWith("_bothy_");
  const [key] = [...columns].find(([, { isPrimaryKey }]) => isOurs && isPrimaryKey) ?? [];
  for await (const range of key ? keyRanges(connection, name, key, bytes) : ["true"]) {
    const { sql, params } = composeSql`select ${wantedTexts.join(", ")} from ${quote(name)}
      where ${range} and ${isWanted}`;
    yield fileIdsIn(await connection.values(sql, params));
  }
}

const countMigrations = async (connection: Connection): Promise<unknown> =>
  (await connection.values("select count(*) from _bothy_migrations"))[0]?.[0];

/**
 * Those of some files that the database does not name. Undefined if a migration or a pruning of
 * the very newest history got in the way, so that it cannot be told.
 */
export async function findUnnamed(
  database: Database,
  ids: string[],
): Promise<Set<string> | undefined> {
  const reader = readerOf({ database });
  const migrationsAtStart = await countMigrations(reader);
  const txIdAtStart = await newestTxIdIn(reader);
  let followedSeq = await newestSeqIn(reader);

  const unnamed = new Set(ids);
  async function crossOff(stretches: AsyncIterable<Iterable<string>>): Promise<void> {
    for await (const named of stretches) {
      for (const id of named) unnamed.delete(id);
      if (unnamed.size === 0) return;
    }
  }

  // At each stretch, since the rows of a document with no history stay only for minutes.
  async function followLog(): Promise<void> {
    const newestSeq = await newestSeqIn(readerOf({ database }));
    if (newestSeq > followedSeq)
      await crossOff(filesNamedAfter(longReaderOf(database), followedSeq));
    followedSeq = newestSeq;
  }
  const following: Connection = {
    ...longReaderOf(database),
    async values(sql, params) {
      const rows = await longReaderOf(database).values(sql, params);
      await followLog();
      return rows;
    },
  };

  const tables = await database.engine.dialect.describe(reader);
  for (const name of tablesToRead(tables)) {
    await crossOff(filesNamedIn(following, name, tables.get(name) as StoredTable));
    if (unnamed.size === 0) return unnamed;
  }

  const wasPruned = ((await readHorizon(reader))?.id ?? 0) > txIdAtStart;
  const wasMigrated = (await countMigrations(reader)) !== migrationsAtStart;
  return wasPruned || wasMigrated ? undefined : unnamed;
}
