import type { NewRow, RowTarget } from "../engine.ts";
import { quote } from "../sql-text.ts";
import type { SqliteConnection } from "./connection.ts";
import { hasOnlyLogTriggers } from "./log-triggers.ts";

// The two statements behind `Transaction.insertUnits`: one inserts several units' rows, and one
// stamps their rows of the log.

/** Which tables take rows together, as of one version of a connection's schema. */
const knownTables = new WeakMap<
  SqliteConnection,
  { version: unknown; fit: Map<string, boolean> }
>();

/** A reference is checked at the end of a statement, when a later unit's row could satisfy it. */
function refersToItself(connection: SqliteConnection, table: string): boolean {
  const sql = `select 1 from pragma_foreign_key_list(?) where "table" = ? collate nocase`;
  return connection.values(sql, [table, table]).length > 0;
}

/**
 * Returns a function that tells whether one insert of several rows into a table does just what an
 * insert for each would. Its answers hold until the schema changes.
 */
export function tableChecker(connection: SqliteConnection): (table: string) => boolean {
  const version = connection.values("pragma schema_version")[0]?.[0];
  const kept = knownTables.get(connection);
  const known = kept && kept.version === version ? kept : { version, fit: new Map() };
  knownTables.set(connection, known);
  return (table) => {
    if (!known.fit.has(table)) {
      const isFit = hasOnlyLogTriggers(connection, table) && !refersToItself(connection, table);
      known.fit.set(table, isFit);
    }
    return known.fit.get(table);
  };
}

/** Inserts all of the rows, or throws and inserts none. */
export function insertRows(connection: SqliteConnection, target: RowTarget, rows: NewRow[]): void {
  const params: unknown[] = [];
  for (const { values } of rows) params.push(...values);
  const marks = `(${"?, ".repeat(params.length / rows.length - 1)}?)`;
  // "or abort" overrules a constraint that was made to ignore or replace a row.
  connection.run(
    `insert or abort into ${quote(target.name)} (${target.columns})
     values ${`${marks}, `.repeat(rows.length - 1)}${marks}`,
    params,
  );
}

/** Makes each of the log's rows after `seq` a transaction. Returns how many there are. */
export function stampRows(connection: SqliteConnection, seq: number, rows: NewRow[]): number {
  const actors = rows.map((_, place) => `when ${place + 1} then ?`).join(" ");
  return connection.run(
    `update or fail _bothy_log set tx = seq, time = ?, actor = case seq - ? ${actors} end
     where seq > ?`,
    [Date.now(), seq, ...rows.map(({ actor }) => actor), seq],
  );
}
