import { createHash } from "node:crypto";
import { existsSync, readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { BothyError } from "../../schema/error.ts";
import type { EngineName } from "../engines/engine.ts";

// A migration is a folder in the app's `migrations/`, with a file of SQL for each engine.

export interface Migration {
  /** The folder's name. */
  name: string;
  /** The folder's path. */
  folder: string;
  /** Recorded when the migration is applied, so that a later edit is noticed. */
  checksum: string;
  sql: string;
}

const invalidMigration = (message: string): BothyError =>
  new BothyError("E_MIGRATION_INVALID", message);

/** For a migration that still has its `unfinishedMark`. */
export const unfinishedError = (name: string): BothyError =>
  invalidMigration(
    `The migration ${name} is unfinished. Delete the line that says so in both files.`,
  );

/** The folders in `migrations/`, in the order in which they run. */
export function migrationNames(folder: string): string[] {
  if (!existsSync(folder)) return [];
  return readdirSync(folder, { withFileTypes: true })
    .filter((entry) => entry.isDirectory() && !entry.name.startsWith("."))
    .map((entry) => entry.name)
    .sort();
}

/** A byte-order mark, or the CR of a CRLF. With those added, it is still the same migration. */
const addedByWindows = /^\uFEFF|\r(?=\n)/g;

function readMigration(folder: string, name: string, engine: EngineName): Migration {
  const file = join(folder, name, `${engine}.sql`);
  if (!existsSync(file)) throw invalidMigration(`The migration ${name} has no ${engine}.sql.`);
  const sql = readFileSync(file, "utf8").replace(addedByWindows, "");
  const checksum = createHash("sha256").update(sql).digest("hex");
  return { name, folder: join(folder, name), sql, checksum };
}

/** The migrations that this release of the app has, in the order in which they run. */
export function shippedMigrations(folder: string, engine: EngineName): Migration[] {
  if (!existsSync(folder)) return [];
  const looseFile = readdirSync(folder).find((name) => name.endsWith(".sql"));
  if (looseFile) {
    throw invalidMigration(
      `migrations/${looseFile} would never run. ` +
        "A migration is a folder: make one with ./task db generate --custom.",
    );
  }
  return migrationNames(folder).map((name) => readMigration(folder, name, engine));
}
