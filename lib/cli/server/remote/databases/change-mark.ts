// What the mark of a database is made of, on either engine. Every change to a document adds to the
// log, so the log's last row stands for all of those. Any other table is read through.
import { displacedTable, logTable } from "../../../../db/engines/log-table.ts";

const skipped = new Set([
  // These change while an app is idle, or hold what is of no use some minutes later.
  "_bothy_leases",
  "_bothy_messages",
  "_bothy_rate_limits",
  "_bothy_sign_ins",
  "_bothy_tasks",
  "_bothy_units",
  displacedTable,
  // These change only with the log, or with what `_bothy_meta` says of it.
  logTable,
  "_bothy_bases",
  "_bothy_removed_files",
]);

/**
 * For a table that has no triggers to log it: selects what counts of it, if anything does. `from`
 * is its name as SQL.
 */
export function selectForMark(table: string, from: string): string | undefined {
  if (skipped.has(table) || table.startsWith("_bothy_search")) return undefined;
  // The sweeper keeps its notes in the other columns.
  if (table === "_bothy_files") return `select id from ${from}`;
  // The alarm takes a note of each copy, which must not call for another.
  if (table === "_bothy_meta") return `select * from ${from} where name not like 'offsite%'`;
  return `select * from ${from}`;
}
