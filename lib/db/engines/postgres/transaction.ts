import type { BothyError } from "../../../schema/error.ts";
import type { MaybePromise } from "../../../schema/maybe-promise.ts";
import type { BeginOptions, Pipeline, Transaction, TransactionMode } from "../engine.ts";
import { HeldUp, hasCode, transactionEnded } from "../errors.ts";
import { postgresConnection } from "./connection.ts";
import { fromPostgresError } from "./errors.ts";
import { commitLock } from "./log-triggers.ts";
import { lockMeta, open } from "./opening.ts";
import type { Pool, Purpose } from "./pool.ts";
import { mayBeScript, type TripQuery, type TripResult, withEncodedValues } from "./round-trip.ts";
import { StatementQueue } from "./statement-queue.ts";
import { resetTimeout, wasCancelled } from "./timeouts.ts";

/** Fires the deferred triggers that write the log. log-triggers.ts explains them. */
const writeLog = "set constraints all immediate";
const lockLog = `select ${commitLock}, pg_notify('bothy', current_schema())`;

/** These wait for all writers alike, so `patienceMs` does not hold for them. */
const withoutPatience = [lockMeta("row share"), writeLog, lockLog, "commit"];

/** How long a rollback lets a statement finish. Cancelling one costs two new connections. */
const rollbackGraceMs = 100;

/** From the setting `bothy.ids`: ",12,,15" is three units, and the second changed nothing. */
function parseUnitIds(setting: string | null | undefined): number[] {
  const [, ...ids] = (setting ?? "").split(",");
  return ids.map(Number);
}

function purposeOf(mode: TransactionMode, { isGroupCommit }: BeginOptions): Purpose {
  if (mode === "schema") return "migrate";
  return isGroupCommit ? "commit" : "transact";
}

/** Borrows a connection, and keeps it until the transaction has ended. */
export async function beginPostgres(
  pool: Pool,
  mode: TransactionMode,
  options: BeginOptions = {},
): Promise<Transaction> {
  const client = await pool.borrow(purposeOf(mode, options));
  const queue = new StatementQueue(client, explain);
  let phase: "opening" | "open" | "ended" = "opening";
  let conflict: BothyError | undefined;
  const { patienceMs } = options;
  let unitCount = 0;
  /** `start` is where it begins among the deferred statements, until it has a savepoint. */
  let unit: { index: number; start: number | undefined } | undefined;

  function explain(cause: unknown, sql: string, waitedMs: number): Error {
    const error = fromPostgresError(cause, sql);
    if (phase === "opening") return error;
    if (hasCode(error, "E_TX_CONFLICT")) conflict ??= error;
    const isOverdue = patienceMs && waitedMs >= patienceMs && !withoutPatience.includes(sql);
    return isOverdue && wasCancelled(error) ? new HeldUp("slow", error) : error;
  }

  function defer(text: string, values?: unknown[]): void {
    queue.deferred.push({ query: { text, values }, unit: unit?.index });
  }

  /** Most units of a batch are over before any of them is sent, and so never need one. */
  function giveUnitSavepoint(): void {
    if (unit?.start === undefined) return;
    queue.deferred.splice(unit.start, 0, { query: { text: "savepoint unit" }, unit: unit.index });
    unit.start = undefined;
  }

  function readyToSend(): StatementQueue {
    if (phase === "ended") throw transactionEnded();
    giveUnitSavepoint();
    return queue;
  }

  const sendAll = (texts: string[]): Promise<TripResult[]> =>
    readyToSend().send(texts.map((text) => ({ text })));

  /** A value that cannot be sent must fail its own statement, and not the others of its trip. */
  function encoded(query: TripQuery): TripQuery {
    try {
      return withEncodedValues(query);
    } catch (cause) {
      throw fromPostgresError(cause, query.text);
    }
  }

  async function send(query: TripQuery): Promise<TripResult> {
    if (mayBeScript(query)) return readyToSend().sendScript(query);
    const [result] = await readyToSend().send([encoded(query)]);
    return result as TripResult;
  }

  function control(...texts: string[]): MaybePromise<unknown> {
    if (phase === "ended" || !queue.isHealthy) return sendAll(texts);
    for (const text of texts) defer(text);
  }

  function deferLogWrite(): void {
    const reset = patienceMs ? resetTimeout("statement_timeout", client.settings) : [];
    for (const text of reset) defer(text);
    defer(writeLog);
  }

  function deferFlush(): void {
    deferLogWrite();
    defer("set constraints all deferred");
    defer(lockLog);
  }

  const pipeline: Pipeline = {
    later: postgresConnection(
      (query) =>
        new Promise((onResult) => {
          queue.deferred.push({ query: encoded(query), unit: unit?.index, onResult });
        }),
    ),
    countDeferred: () => queue.deferred.length,
    send: () => sendAll([]),
    control,
    deferFlush,
    failure: () => queue.failure,
    interrupt: () => queue.interrupt(0),
  };

  const tx: Transaction = {
    ...postgresConnection(send),
    script: async (text) => readyToSend().sendScript({ text }),
    pipeline,

    beginUnit(actor) {
      unit = { index: unitCount++, start: queue.deferred.length };
      defer("insert into _bothy_units values ($1)", [actor]);
    },
    async keepUnit() {
      if (unit?.start === undefined) await control("release unit");
      unit = undefined;
    },
    async undoUnit() {
      giveUnitSavepoint();
      await control("rollback to unit", "release unit");
      unit = undefined;
    },

    async flush() {
      deferFlush();
      await sendAll([]);
    },
    conflict: () => conflict,
    noteConflict(error) {
      conflict ??= error;
    },

    async commit() {
      if (conflict) throw conflict;
      deferLogWrite();
      const [selected] = await sendAll([
        "select current_setting('bothy.ids', true) as ids",
        "commit",
      ]);
      phase = "ended";
      client.release();
      return parseUnitIds(selected?.rows[0].ids);
    },

    async rollback() {
      if (phase === "ended") return;
      phase = "ended";
      queue.interrupt(rollbackGraceMs);
      const outage = await queue.rollBack();
      client.release(outage !== undefined);
    },
  };

  try {
    await open(queue, client.settings, mode, options);
    phase = "open";
    return tx;
  } catch (error) {
    await tx.rollback();
    throw error;
  }
}
