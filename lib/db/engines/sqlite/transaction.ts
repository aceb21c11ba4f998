import type Sqlite from "better-sqlite3";
import { BothyError } from "../../../schema/error.ts";
import type { MaybePromise } from "../../../schema/maybe-promise.ts";
import type { Transaction } from "../engine.ts";
import { transactionEnded } from "../errors.ts";
import type { SqliteConnection } from "./connection.ts";
import { isTooDeep, runInStages } from "./deep-cascade.ts";
import { insertRows, stampRows, tableChecker } from "./insert-rows.ts";
import { refreshLogging } from "./log-triggers.ts";

/** One of these words, after any white space and comments. */
const changesSchema = /^(\s|--.*\n|\/\*([^*]|\*(?!\/))*\*\/)*(create|alter|drop)\b/i;

const notLogged = (): BothyError =>
  new BothyError("E_DB_QUERY", "A write could not be logged, so nothing was kept.");

/**
 * The transaction that has just begun on `db`. `onEnd` is called after its commit or rollback.
 *
 * The triggers write the log's rows with no transaction id or actor, since plain SQL cannot know
 * them. `keepUnit` then stamps every row that has been added since the unit began.
 */
export function sqliteTransaction(
  db: Sqlite.Database,
  connection: SqliteConnection,
  onEnd: () => void,
): Transaction {
  let isOpen = true;
  /** The log's last `seq` before the current unit. It is read when the first unit begins. */
  let seqBeforeUnit: number | undefined;
  let unitActor: string | undefined;
  let unitHasSavepoint = false;
  let takesRowsTogether: ((table: string) => boolean) | undefined;
  const keptIds: number[] = [];

  // SQLite may roll back by itself, as on a full disk. A later statement would be committed alone.
  function openConnection(): SqliteConnection {
    if (!isOpen || !db.inTransaction) throw transactionEnded();
    return connection;
  }

  function runStatement<T>(sql: string, run: (on: SqliteConnection) => T): MaybePromise<T> {
    try {
      const result = run(openConnection());
      if (!changesSchema.test(sql)) return result;
      takesRowsTogether = undefined;
      return refreshLogging(connection).then(() => result);
    } catch (error) {
      if (!isTooDeep(error)) throw error;
      return runInStages(db, openConnection(), () => run(connection));
    }
  }

  const lastSeq = (): number =>
    Number(openConnection().values("select max(seq) from _bothy_log")[0]?.[0]);

  function beginUnit(actor: string | undefined, withSavepoint: boolean): void {
    unitActor = actor;
    unitHasSavepoint = withSavepoint;
    if (withSavepoint) openConnection().run("savepoint unit");
    seqBeforeUnit ??= lastSeq();
  }

  function end(): void {
    isOpen = false;
    onEnd();
  }

  return {
    all: (sql, params, wide) => runStatement(sql, (on) => on.all(sql, params, wide)),
    values: (sql, params, wide) => runStatement(sql, (on) => on.values(sql, params, wide)),
    run: (sql, params) => runStatement(sql, (on) => on.run(sql, params)),
    script: (sql) => openConnection().script(sql),

    beginUnit: (actor) => beginUnit(actor, true),
    // This is cheaper because a savepoint copies each page that the unit changes.
    beginOneWrite: (actor) => beginUnit(actor, false),

    insertUnits(target, buildRows) {
      openConnection();
      takesRowsTogether ??= tableChecker(connection);
      if (!takesRowsTogether(target.name)) return false;
      const rows = buildRows();
      if (rows.length === 0) return true;
      seqBeforeUnit ??= lastSeq();
      try {
        insertRows(connection, target, rows);
      } catch (error) {
        if (db.inTransaction) return false;
        throw error;
      }
      if (stampRows(connection, seqBeforeUnit, rows) !== rows.length) throw notLogged();
      for (const _ of rows) keptIds.push(++seqBeforeUnit);
      return true;
    },

    keepUnit() {
      const previousSeq = seqBeforeUnit ?? 0;
      const txId = previousSeq + 1;
      // No constraint can fail here. Told so, SQLite keeps no copy of each page to undo this by.
      const stampedRows = openConnection().run(
        "update or fail _bothy_log set tx = ?, time = ?, actor = ? where seq > ?",
        [txId, Date.now(), unitActor, previousSeq],
      );
      if (unitHasSavepoint) connection.run("release unit");
      seqBeforeUnit = previousSeq + stampedRows;
      keptIds.push(stampedRows > 0 ? txId : 0);
    },

    undoUnit() {
      if (unitHasSavepoint) {
        openConnection().script("rollback to unit; release unit");
      } else if (lastSeq() !== seqBeforeUnit) {
        // The write worked and its stamp failed. Only failing the whole commit can undo that write.
        throw notLogged();
      }
    },

    // The triggers write the log at once, and there is no other writer to conflict with.
    flush() {},
    conflict: () => undefined,

    commit() {
      openConnection().run("commit");
      end();
      return keptIds;
    },

    rollback() {
      if (!isOpen) return;
      if (db.inTransaction) db.exec("rollback");
      end();
    },
  };
}
