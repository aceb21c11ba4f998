import {
  closeSync,
  existsSync,
  fsyncSync,
  mkdirSync,
  openSync,
  readdirSync,
  renameSync,
  rmSync,
} from "node:fs";
import { basename, dirname, join } from "node:path";
import Sqlite from "better-sqlite3";
import { BothyError } from "../../../schema/error.ts";

const snapshotsKept = 5;

function withFile<T>(file: string, read: (db: Sqlite.Database) => T): T {
  const db = new Sqlite(file, { fileMustExist: true });
  try {
    return read(db);
  } finally {
    db.close();
  }
}

function faultIn(db: Sqlite.Database): string | undefined {
  // The 1 stops the check at its first finding.
  const verdict = String(db.pragma("integrity_check(1)", { simple: true }));
  if (verdict !== "ok") return verdict;
  const isOurs = db.prepare("select 1 from sqlite_schema where name = '_bothy_meta'").get();
  return isOurs ? undefined : "it has no Bothy tables";
}

/** Throws unless the file is a whole and sound Bothy database. */
export function checkSqlite(file: string): void {
  if (!existsSync(file)) {
    throw new BothyError("E_DB_NO_FILE", `${file} does not exist. Check the path.`);
  }
  let fault: string | undefined;
  try {
    fault = withFile(file, faultIn);
  } catch (error) {
    fault = (error as Error).message;
  }
  if (fault) {
    const message = `${file} is not a sound database: ${fault}. Use another backup.`;
    throw new BothyError("E_DB_CORRUPT", message);
  }
}

/**
 * Copies a database that may be in use, as of one instant. `destination` appears only once the copy
 * is whole and checked.
 */
export function backupSqlite(file: string, destination: string): void {
  if (!existsSync(file)) {
    throw new BothyError("E_DB_BACKUP", `There is nothing to copy: ${file} does not exist.`);
  }
  const partial = `${destination}.${process.pid}.partial`;
  mkdirSync(dirname(destination), { recursive: true });
  // Made here so that only its owner can read it. VACUUM INTO accepts an empty file.
  const descriptor = openSync(partial, "w", 0o600);
  try {
    withFile(file, (db) => db.prepare("vacuum into ?").run(partial));
    checkSqlite(partial);
    fsyncSync(descriptor);
    renameSync(partial, destination);
  } catch (cause) {
    const message = `Could not copy ${file} to ${destination}: ${(cause as Error).message}`;
    throw new BothyError("E_DB_BACKUP", message, { cause });
  } finally {
    closeSync(descriptor);
    rmSync(partial, { force: true });
  }
}

/** Backs a database up into `snapshots/` beside it, and drops the oldest. Returns the new path. */
export function saveSnapshot(file: string, label: string): string {
  const folder = join(dirname(file), "snapshots");
  const prefix = `${basename(file)}.`;
  const timestamp = new Date().toISOString().replace(/\D/g, "");
  const path = join(folder, `${prefix}${timestamp}.${label}.db`);
  backupSqlite(file, path);

  const oldestFirst = readdirSync(folder)
    .filter((name) => name.startsWith(prefix))
    .sort();
  for (const name of oldestFirst.slice(0, -snapshotsKept)) rmSync(join(folder, name));
  return path;
}
