import { closeSync, openSync, readSync, statSync } from "node:fs";
import type { EngineName } from "../../../../db/engines/engine.ts";
import { BothyError } from "../../../../schema/error.ts";

const headBytes = 16;

/** Tells by a file's first bytes whether it is a database of SQLite or a custom-format dump. */
export function engineOfFile(file: string): EngineName | undefined {
  if (!statSync(file, { throwIfNoEntry: false })?.isFile()) return undefined;
  const head = Buffer.alloc(headBytes);
  const descriptor = openSync(file, "r");
  try {
    readSync(descriptor, head);
  } finally {
    closeSync(descriptor);
  }
  if (head.toString("latin1").startsWith("PGDMP")) return "postgres";
  return head.toString("latin1") === "SQLite format 3\0" ? "sqlite" : undefined;
}

const mismatches: Record<EngineName, string> = {
  sqlite:
    "The backup is a dump of Postgres, and the app's data is in SQLite. " +
    "Set DATABASE_URL to a Postgres database, deploy, and restore it then.",
  postgres:
    "The backup is a database of SQLite, and the app's data is in Postgres. " +
    "Restore it without DATABASE_URL, and move it with ./task db copy.",
};

export function refuseOtherEngine(file: string, engine: EngineName): void {
  const found = engineOfFile(file);
  if (found && found !== engine) throw new BothyError("E_BACKUP_ENGINE", mismatches[engine]);
}
