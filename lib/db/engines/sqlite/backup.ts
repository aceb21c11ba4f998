import { closeSync, existsSync, fsyncSync, mkdirSync, openSync, renameSync, rmSync } from "node:fs";
import { dirname } from "node:path";
import Sqlite from "better-sqlite3";
import { BothyError } from "../../../schema/error.ts";

function reading<T>(file: string, read: (db: Sqlite.Database) => T): T {
  const db = new Sqlite(file, { fileMustExist: true });
  try {
    return read(db);
  } finally {
    db.close();
  }
}

function faultIn(db: Sqlite.Database): string | undefined {
  const verdict = String(db.pragma("integrity_check(1)", { simple: true }));
  if (verdict !== "ok") return verdict;
  if (!db.prepare("select 1 from sqlite_schema where name = '_bothy_meta'").get())
    return "it has no Bothy tables";
  return undefined;
}

/** Throws unless the file is a whole and sound Bothy database. */
export function checkSqlite(file: string): void {
  if (!existsSync(file))
    throw new BothyError("E_DB_NO_FILE", `${file} does not exist. Check the path.`);
  let fault: string | undefined;
  try {
    fault = reading(file, faultIn);
  } catch (error) {
    fault = (error as Error).message;
  }
  if (fault)
    throw new BothyError(
      "E_DB_CORRUPT",
      `${file} is not a sound database: ${fault}. Use another backup.`,
    );
}

/** Copies a database that may be in use, as of one instant. `destination` appears only once it is whole and checked. */
export function backupSqlite(file: string, destination: string): void {
  if (!existsSync(file))
    throw new BothyError("E_DB_BACKUP", `There is nothing to copy: ${file} does not exist.`);
  const partial = `${destination}.${process.pid}.partial`;
  mkdirSync(dirname(destination), { recursive: true });
  const descriptor = openSync(partial, "w", 0o600);
  try {
    reading(file, (db) => db.prepare("vacuum into ?").run(partial));
    checkSqlite(partial);
    fsyncSync(descriptor);
    renameSync(partial, destination);
  } catch (cause) {
    throw new BothyError(
      "E_DB_BACKUP",
      `Could not copy ${file} to ${destination}: ${(cause as Error).message}`,
      {
        cause,
      },
    );
  } finally {
    closeSync(descriptor);
    rmSync(partial, { force: true });
  }
}
