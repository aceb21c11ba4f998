import { createHash } from "node:crypto";
import { existsSync } from "node:fs";
import type { Engine, Transaction } from "../../db/engines/engine.ts";
import { databaseLocation, isPostgresUrl, openEngine } from "../../db/engines/location.ts";
import { displacedTable, holdsAppData } from "../../db/engines/log-table.ts";
import { quote } from "../../db/engines/sql-text.ts";
import { checkSqlite } from "../../db/engines/sqlite/backup.ts";
import type { StoredTable } from "../../db/engines/stored-tables.ts";
import { readHorizon } from "../../db/log/horizon.ts";
import { allowPacking, readPackedSeq } from "../../db/log/pack-gate.ts";
import { loggedTablesIn, startLogging, stopLogging } from "../../db/log/triggers.ts";
import {
  beginPrepared,
  prepareDatabase,
  type SystemToPrepare,
} from "../../db/migrations/on-start.ts";
import { migrationsTable } from "../../db/migrations/status.ts";
import { recheckIndexes } from "../../db/search/index-tables.ts";
import { indexesTable } from "../../db/search/presence.ts";
import { metaTable, writeMeta } from "../../db/store/meta.ts";
import { BothyError } from "../../schema/error.ts";

// `./task db copy`, which moves an app from SQLite to Postgres. The source is always SQLite and the
// target always Postgres, so this file uses each engine's own SQL.

const rowsPerBatch = 200;
/** Below what Postgres takes in one statement. */
const mostParams = 30_000;
/** These describe one database, and the other has its own. */
const isNotCopied = (table: string): boolean =>
  [metaTable, migrationsTable, displacedTable].includes(table) || table.startsWith(indexesTable);

/** One of the two databases, with its transaction. */
interface CopySide {
  engine: Engine;
  tx: Transaction;
}

const copyError = (problem: string): BothyError =>
  new BothyError("E_DB_COPY", `Nothing was copied. ${problem}`);

/** A count and a checksum of rows, which depend on neither their order nor their engine. */
interface RowTally {
  count: number;
  checksum: bigint;
}

/** SQLite returns a boolean as a number, and the engines differ on how to return a wide integer. */
function comparableText(value: unknown): string | null {
  if (value === null) return null;
  return String(typeof value === "boolean" ? Number(value) : value);
}

function addToTally(tally: RowTally, rows: unknown[][]): void {
  for (const row of rows) {
    const json = JSON.stringify(row.map(comparableText));
    tally.checksum += BigInt(`0x${createHash("sha256").update(json).digest("hex")}`);
  }
  tally.count += rows.length;
}

async function sendRows(
  sqlite: Transaction,
  postgres: Transaction,
  table: string,
  columns: string[],
): Promise<RowTally> {
  const names = columns.map(quote).join(", ");
  const rowMarks = `(${columns.map(() => "?").join(", ")})`;
  const batchSize = Math.min(rowsPerBatch, Math.floor(mostParams / columns.length));
  const select = `select rowid, ${names} from ${quote(table)}
    where rowid > ? order by rowid limit ${batchSize}`;

  const tally: RowTally = { count: 0, checksum: 0n };
  let lastRowid: unknown = Number.NEGATIVE_INFINITY;
  while (true) {
    const batch = await sqlite.values(select, [lastRowid], true);
    if (batch.length === 0) return tally;
    lastRowid = batch.at(-1)?.[0];

    const rows = batch.map(([_rowid, ...values]) => values);
    const marks = rows.map(() => rowMarks).join(", ");
    await postgres.run(`insert into ${quote(table)} (${names}) values ${marks}`, rows.flat());
    addToTally(tally, rows);
  }
}

async function readBack(
  postgres: Transaction,
  table: string,
  columns: string[],
): Promise<RowTally> {
  const names = columns.map(quote).join(", ");
  await postgres.script(`declare copied cursor for select ${names} from ${quote(table)}`);
  const tally: RowTally = { count: 0, checksum: 0n };
  let rows: unknown[][];
  do {
    rows = await postgres.values(`fetch ${rowsPerBatch} from copied`);
    addToTally(tally, rows);
  } while (rows.length > 0);
  await postgres.script("close copied");
  return tally;
}

/** Copies one table, then reads it back and compares. Returns the number of rows. */
async function copyTable(source: CopySide, target: CopySide, name: string, table: StoredTable) {
  const columns = [...table.columns.keys()];
  const sent = await sendRows(source.tx, target.tx, name, columns);
  const stored = await readBack(target.tx, name, columns);
  if (sent.count === stored.count && sent.checksum === stored.checksum) return sent.count;
  throw copyError(`The rows of ${name} read back differently from Postgres.`);
}

/** An app that has only been started on the target has left rows in the library's other tables. */
async function checkHasNoData({ engine, tx }: CopySide): Promise<void> {
  for (const name of (await engine.dialect.describe(tx)).keys()) {
    if (!holdsAppData(name)) continue;
    const rows = await tx.values(`select 1 from ${quote(name)} limit 1`);
    if (rows.length > 0) {
      throw copyError(`The Postgres database already has rows in ${name}. Use an empty one.`);
    }
  }
}

async function copyAll(
  source: CopySide,
  target: CopySide,
  report: (line: string) => void,
): Promise<void> {
  const { dialect } = target.engine;
  const sourceTables = await source.engine.dialect.describe(source.tx);
  const targetTables = await dialect.describe(target.tx);
  for (const [name, { logged }] of sourceTables) {
    if (targetTables.has(name) || isNotCopied(name)) continue;
    if (logged) throw copyError(`The table ${name} is not in the schema. Run ./task db generate.`);
    report(`Left behind: ${name}, which no migration makes on Postgres`);
  }
  const toCopy = [...sourceTables].filter(([name]) => targetTables.has(name) && !isNotCopied(name));

  // The log is copied like any other table, so the copying itself must not be logged.
  const loggedTables = new Set(loggedTablesIn(targetTables));
  await stopLogging(target.tx, dialect, loggedTables);
  // Migrations may have inserted rows, which the source has too.
  await target.tx.script(`truncate ${toCopy.map(([name]) => quote(name)).join(", ")}`);
  const finishLoad = await dialect.beginLoad(target.tx);
  for (const [name, table] of toCopy) {
    const count = await copyTable(source, target, name, table);
    report(`${name}: ${count} rows, verified`);
  }
  await finishLoad();

  // Off-site backups tell one database from another by the time of its first migration.
  for (const row of await source.tx.values(`select applied_at, name from ${migrationsTable}`)) {
    await target.tx.run(`update ${migrationsTable} set applied_at = ? where name = ?`, row);
  }
  const horizon = await readHorizon(source.tx);
  if (horizon) await writeMeta(target.tx, "horizon", horizon);
  const packedSeq = await readPackedSeq(source.tx);
  if (packedSeq !== undefined) await allowPacking(target.tx, packedSeq);
  if (targetTables.has(indexesTable)) await recheckIndexes(target.tx);
  await startLogging(target.tx, dialect, loggedTables);
}

/**
 * Copies the system's SQLite database, log included, into an empty Postgres one, all or nothing.
 */
export async function copyDatabase(
  sys: SystemToPrepare,
  url: string,
  report: (line: string) => void,
): Promise<void> {
  const location = databaseLocation(sys);
  if (location.engine !== "sqlite") {
    throw copyError("DATABASE_URL must name the SQLite file to copy from.");
  }
  if (!isPostgresUrl(url)) throw copyError("The URL to copy to must start with postgres://.");
  if (!existsSync(location.file)) {
    throw copyError(
      `${location.file} does not exist. ` +
        "Set APP_ENV to the one that has the data (dev or prod), or DATABASE_URL to its file.",
    );
  }
  checkSqlite(location.file);

  await using cleanup = new AsyncDisposableStack();
  const closeAtEnd = (engine: Engine): Engine => cleanup.adopt(engine, engine.close);
  const rollBackAtEnd = (tx: Transaction): Transaction =>
    cleanup.adopt(tx, async () => {
      await tx.rollback();
    });

  const postgres = closeAtEnd(await openEngine({ engine: "postgres", url }));
  const sqlite = closeAtEnd(await openEngine(location));
  await prepareDatabase(sqlite, sys);
  // Holding the write lock keeps the source still, should the app be running.
  const source = { engine: sqlite, tx: rollBackAtEnd(await sqlite.begin("exclusive")) };
  const prepared = await beginPrepared(postgres, sys, (tx) =>
    checkHasNoData({ engine: postgres, tx }),
  );
  const target = { engine: postgres, tx: rollBackAtEnd(prepared.tx) };
  await copyAll(source, target, report);
  await target.tx.commit();
}
