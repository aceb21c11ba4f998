import { andThen, type MaybePromise } from "../../schema/maybe-promise.ts";
import type { Connection } from "./engine.ts";

// The log is one table, which each engine's dialect creates and fills with triggers. It has a row
// for each change to a document, in commit order:
//
//   seq             The row's number.
//   tx              The id of its transaction, which is the `seq` of that transaction's first row.
//                   Null where another program wrote to SQLite. Such a row is a transaction by
//                   itself, so queries read the id as `coalesce(tx, seq)`.
//   time, actor     When, in milliseconds, and the id of the user who made the change.
//   tbl, doc        The document's table and id.
//   before, after   Its *images*: the whole row as JSON, or null where there was no row.
//                   Large ones are later packed, so read them through ../log/packed-sql.ts.
//
// Only this folder and ../log/ may use the table.

/**
 * An upgrade with no SQL, for a format that only stores new things in the same tables. A start does
 * not apply it, so that the release before can run until the first such thing is stored.
 */
export const onFirstUse = "";

/**
 * Where SQLite's triggers keep notes during a statement. It is made with them and holds nothing
 * that lasts, so it has no format and is not worth copying.
 */
export const displacedTable = "_bothy_displaced";

export const logTable = "_bothy_log";

/** Selects what tells the log's last row from any other, even after a restore. */
export const selectLogEnd = "select seq, time from _bothy_log order by seq desc limit 1";

/** Whether a table holds the app's data, and not the library's own. The log does. */
export const holdsAppData = (table: string): boolean =>
  table === logTable || !table.startsWith("_bothy_");

/** The id of the last transaction in the log, or 0. */
export const newestTxIdIn = (connection: Connection): MaybePromise<number> =>
  andThen(
    connection.values("select coalesce(tx, seq) from _bothy_log order by seq desc limit 1"),
    ([row]) => Number(row?.[0] ?? 0),
  );
