import { createHash } from "node:crypto";
import { copyFileSync, existsSync, renameSync, rmSync, statSync } from "node:fs";
import { open } from "node:fs/promises";
import Sqlite from "better-sqlite3";
import { selectLogEnd } from "../../../../db/engines/log-table.ts";
import { quote } from "../../../../db/engines/sql-text.ts";
import { backupSqlite, checkSqlite } from "../../../../db/engines/sqlite/backup.ts";
import { isLogTrigger } from "../../../../db/engines/sqlite/log-triggers.ts";
import { BothyError } from "../../../../schema/error.ts";
import { selectForMark } from "./change-mark.ts";
import { refuseOtherEngine } from "./file-kind.ts";
import type { RecordedFile, ServerDatabase } from "./server-database.ts";
import { writeWhole } from "./whole-file.ts";

/** The files that hold a database's data: the main one, and its write-ahead log. */
const dataSuffixes = ["", "-wal"];
/** The files that SQLite keeps beside the main one. */
const sideSuffixes = ["-wal", "-shm"];
const allPages = 0x7fffffff;

async function withFile<T>(file: string, use: (db: Sqlite.Database) => T): Promise<Awaited<T>> {
  const db = new Sqlite(file, { fileMustExist: true });
  try {
    return await use(db);
  } finally {
    db.close();
  }
}

const hasTable = (db: Sqlite.Database, name: string): boolean =>
  db.prepare("select 1 from sqlite_schema where name = ?").get(name) !== undefined;

/** Copies page by page. The app goes on writing to its write-ahead log meanwhile. */
async function copyPages(database: string, file: string): Promise<void> {
  try {
    await writeWhole(file, async (partial) => {
      // In one step, because SQLite starts over whenever someone writes between two.
      await withFile(database, (db) => db.backup(partial, { progress: () => allPages }));
      // Otherwise whoever reads the copy would make two more files beside it.
      await withFile(partial, (db) => db.pragma("journal_mode = delete"));
    });
  } catch (cause) {
    const message = `Could not copy ${database} to ${file}: ${(cause as Error).message}`;
    throw new BothyError("E_DB_BACKUP", message, { cause });
  }
}

interface SchemaEntry {
  type: string;
  name: string;
  tbl_name: string;
  /** 0 for a virtual table, whose rows are in other tables. */
  rootpage: number;
  sql: string | null;
}

function markOf(db: Sqlite.Database): string {
  const digest = createHash("sha256");
  const schema = db.prepare<[], SchemaEntry>("select * from sqlite_schema order by name").all();
  const logged = new Set(
    schema
      .filter(({ type, name }) => type === "trigger" && isLogTrigger(name))
      .map((trigger) => trigger.tbl_name),
  );
  const selects = [selectLogEnd];
  for (const { type, name, rootpage, sql } of schema) {
    digest.update(`${sql};`);
    const isRead = type === "table" && rootpage > 0 && !/^sqlite_/.test(name) && !logged.has(name);
    const select = isRead && selectForMark(name, quote(name));
    if (select) selects.push(select);
  }

  const exactly = (_key: string, value: unknown): unknown =>
    typeof value === "bigint" ? [String(value)] : value;
  for (const select of selects) {
    digest.update(select);
    for (const row of db.prepare(select).raw().safeIntegers().iterate()) {
      digest.update(JSON.stringify(row, exactly));
    }
  }
  return digest.digest("hex");
}

const fileRecordsOf = (db: Sqlite.Database): RecordedFile[] =>
  hasTable(db, "_bothy_files")
    ? db.prepare<[], RecordedFile>("select id, size, sha256 from _bothy_files").all()
    : [];

async function checkFile(file: string): Promise<void> {
  refuseOtherEngine(file, "sqlite");
  checkSqlite(file);
}

async function syncFile(file: string): Promise<void> {
  await using handle = await open(file, "r+");
  await handle.sync();
}

/** Copies a closed database byte for byte: one that needs replacing may be too damaged to open. */
async function copyDatabaseFiles(from: string, to: string): Promise<void> {
  try {
    for (const suffix of dataSuffixes.filter((each) => existsSync(from + each))) {
      copyFileSync(from + suffix, to + suffix);
      await syncFile(to + suffix);
    }
  } catch (error) {
    // Half of a database must not pass for a backup.
    for (const suffix of dataSuffixes) rmSync(to + suffix, { force: true });
    throw error;
  }
}

function moveDatabaseFiles(from: string, to: string): void {
  // The old write-ahead log, if left beside the new file, would be replayed into it and ruin it.
  for (const suffix of sideSuffixes) rmSync(to + suffix, { force: true });
  for (const suffix of dataSuffixes) {
    if (existsSync(from + suffix)) renameSync(from + suffix, to + suffix);
  }
}

export function sqliteDatabase(database: string): ServerDatabase {
  /** In the database's folder, so that a rename puts it in place. */
  const staged = `${database}.incoming`;

  async function install(stage: () => Promise<void>): Promise<void> {
    const unstage = (): void => {
      for (const suffix of dataSuffixes) rmSync(staged + suffix, { force: true });
    };
    unstage();
    try {
      await stage();
      moveDatabaseFiles(staged, database);
    } finally {
      unstage();
    }
  }

  return {
    engine: "sqlite",
    extension: ".db",
    hasData: async () =>
      existsSync(database) && withFile(database, (db) => hasTable(db, "_bothy_meta")),
    sizeInBytes: async () => statSync(database).size,
    changeMark: () => withFile(database, (db) => db.transaction(markOf)(db)),
    async copyTo(file, { forDeduplication } = {}) {
      if (forDeduplication) await copyPages(database, file);
      else backupSqlite(database, file);
    },
    checkFile,
    // A copy is a database as it stands, and the check reads each of its rows and indexes.
    tryRestore: checkFile,
    fileRecordsIn: (file) => withFile(file, fileRecordsOf),
    checkCanSwap: async () => {},
    swapIn: (file, replaced) =>
      install(async () => {
        try {
          renameSync(file, staged);
        } catch {
          // It is on another file system.
          copyFileSync(file, staged);
        }
        await syncFile(staged);
        await copyDatabaseFiles(database, replaced);
      }),
    putBack: (replaced) => install(() => copyDatabaseFiles(replaced, staged)),
  };
}
