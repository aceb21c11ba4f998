import { accessSync, constants } from "node:fs";
import type { SqliteConnection } from "./connection.ts";

// SQLite copies each page that a statement changes, so that it can undo the statement. Once the
// copies have passed 64 KB, as they do when a few indexes split at once, they go to an unnamed file
// for the rest of the transaction, and that triples what a shared commit writes. In memory they
// have no bound, and in a long unit each statement takes longer than the last. So the place is
// chosen for each transaction, before it begins.

function canWriteTemporaryFiles(): boolean {
  const { SQLITE_TMPDIR, TMPDIR } = process.env;
  return [SQLITE_TMPDIR, TMPDIR, "/var/tmp", "/tmp"].some((folder) => {
    try {
      accessSync(folder ?? "", constants.W_OK);
      return true;
    } catch {
      return false;
    }
  });
}

/** A change of `temp_store` would drop any temporary tables that the app's own SQL has made. */
function hasTemporaryTables(connection: SqliteConnection): boolean {
  // Reading the temporary schema would open it, and closing it again resets every statement.
  const databases = connection.all<{ name: string }>("pragma database_list");
  if (!databases.some(({ name }) => name === "temp")) return false;
  return connection.values("select 1 from sqlite_temp_schema limit 1").length > 0;
}

/** Returns the function to call before each transaction, with whether all its units are small. */
export function undoStoreChooser(connection: SqliteConnection): (small: boolean) => void {
  const forLargeUnits = canWriteTemporaryFiles() ? "file" : "memory";
  let current: string | undefined;
  return (small) => {
    const wanted = small ? "memory" : forLargeUnits;
    if (wanted === current || hasTemporaryTables(connection)) return;
    connection.script(`pragma temp_store = ${wanted}`);
    current = wanted;
  };
}
