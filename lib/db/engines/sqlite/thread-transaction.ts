import { BothyError } from "../../../schema/error.ts";
import type { Transaction } from "../engine.ts";
import { hasCode, transactionEnded } from "../errors.ts";
import { isTooDeep } from "./deep-cascade.ts";
import {
  type SqliteThread,
  ThreadLost,
  type ThreadResult,
  type ThreadStatement,
} from "./thread.ts";
import { threadConnection } from "./thread-connection.ts";

/** The main connection can take a deep cascade in stages, and do without temporary files. */
const needsMainConnection = (error: unknown): boolean =>
  error instanceof ThreadLost || isTooDeep(error) || hasCode(error, "E_DB_UNAVAILABLE");

/**
 * Like transaction.ts, for a transaction that has just begun in a thread. It has one unit, and may
 * not change the schema. `onEnd` is called after its commit or rollback.
 */
export function threadTransaction(thread: SqliteThread, onEnd: () => void): Transaction {
  let isOpen = true;
  let conflict: BothyError | undefined;
  let unitActor: string | undefined;
  let txId = 0;

  async function send(statement: ThreadStatement): Promise<ThreadResult> {
    if (!isOpen) throw transactionEnded();
    return thread.run({ ...statement, on: "transaction" });
  }
  const connection = threadConnection(send);

  async function noting<T>(result: T): Promise<Awaited<T>> {
    try {
      return await result;
    } catch (cause) {
      if (needsMainConnection(cause)) {
        conflict = new BothyError("E_TX_CONFLICT", "A thread could not do this.", { cause });
      }
      throw cause;
    }
  }

  function end(): void {
    isOpen = false;
    onEnd();
  }

  // The thread runs statements in order, so this comes before the unit's own.
  const lastSeqBefore = noting(connection.values("select max(seq) from _bothy_log"));
  // `keepUnit` reports its failure.
  lastSeqBefore.catch(() => {});

  return {
    all: (sql, params, wide) => noting(connection.all(sql, params, wide)),
    values: (sql, params, wide) => noting(connection.values(sql, params, wide)),
    run: (sql, params) => noting(connection.run(sql, params)),
    script: (sql) => noting(send({ sql, isScript: true })),

    beginUnit(actor) {
      unitActor = actor;
    },
    async keepUnit() {
      const seqBefore = Number((await lastSeqBefore)[0]?.[0]);
      const sql = "update or fail _bothy_log set tx = ?, time = ?, actor = ? where seq > ?";
      const stamp = [seqBefore + 1, Date.now(), unitActor, seqBefore];
      if ((await noting(connection.run(sql, stamp))) > 0) txId = seqBefore + 1;
    },
    undoUnit() {
      throw new BothyError("E_DB_QUERY", "A long transaction can only be undone whole.");
    },
    flush() {},
    conflict: () => conflict,

    async commit() {
      await noting(connection.run("commit"));
      end();
      return [txId];
    },

    async rollback() {
      if (!isOpen) return;
      isOpen = false;
      // This fails only where the transaction has ended already.
      await thread.run({ sql: "rollback", on: "transaction" }).catch(() => {});
      end();
    },
  };
}
