import { BothyError } from "../../schema/error.ts";
import { encodeJson } from "../documents/json.ts";
import type { BeginOptions, Transaction } from "../engines/engine.ts";
import { HeldUp } from "../engines/errors.ts";
import { newestTxIdIn } from "../engines/log-table.ts";
import type { BusMessage, Database, Writer } from "./store.ts";
import { lockRows, shutOutWriters } from "./subject-locks.ts";
import { commonSubjects, isWritten, type Subject } from "./subjects.ts";

// One commit, from BEGIN to COMMIT. Both group-commit.ts and scope.ts end here.

const mostAttempts = 6;
/** The group commit never waits to shut others out: all of the process's writes would wait too. */
const mostGroupAttempts = 2;
/** How long a process's group commits take turns with others', after it has met a rival. */
const turnsLastMs = 1000;

export interface CommitOptions
  extends Pick<BeginOptions, "small" | "long" | "isGroupCommit" | "patienceMs"> {
  /** Shuts other writers out from the start. */
  exclusive?: boolean;
  /** The documents that the last attempt named. It is called after a conflict. */
  subjects(): Subject[];
}

export interface Committed<T> {
  /** What the body returned. */
  value: T;
  /** The log's id for each unit that was kept, or 0 where the unit changed no document. */
  unitIds: number[];
}

/** A writer on a transaction. What it publishes is added to `messages`. */
export function writerOn(tx: Transaction, now: number, messages: BusMessage[]): Writer {
  const { all, values, run, flush, noteConflict } = tx;
  function publish(channel: string, payload: unknown): void {
    messages.push({ channel, payload: encodeJson(payload) });
  }
  return { all, values, run, flush, noteConflict, now, publish };
}

async function insertMessages(tx: Transaction, messages: BusMessage[]): Promise<void> {
  const { pipeline } = tx;
  // The flush fixes this transaction's place among commits, so message ids rise in commit order.
  // No other can commit from then on, so the rest goes in one round trip with the commit.
  if (pipeline) pipeline.deferFlush();
  else await tx.flush();
  for (const { channel, payload } of messages) {
    const sql = "insert into _bothy_messages (time, channel, payload) values (?, ?, ?)";
    const params = [Date.now(), channel, payload];
    if (pipeline) void pipeline.later.run(sql, params);
    else await tx.run(sql, params);
  }
}

/**
 * Later attempts shut more and more writers out, so that a busy document cannot starve a
 * transaction. `written` has what each earlier attempt tried to write.
 */
function begin(
  { engine, takesTurnsUntil }: Database,
  options: CommitOptions,
  written: Subject[][],
): Promise<Transaction> {
  if (options.isGroupCommit) {
    return engine.begin("shared", { ...options, inTurn: performance.now() < takesTurnsUntil });
  }
  const attempt = written.length + 1;
  if (options.exclusive || attempt > 4) {
    return engine.begin("exclusive", { ...options, long: options.long && attempt === 1 });
  }
  if (attempt <= 2) return engine.begin("shared", options);

  // Rows that it may not write again would be locked out of order, and lead to deadlocks.
  const [first = [], second = []] = written;
  const rows = attempt === 3 ? commonSubjects(first, second) : [];
  const locks = rows.length > 0 ? lockRows(rows) : shutOutWriters(written.flat());
  return engine.begin("shared", { ...options, locks });
}

/**
 * Runs `body` in a transaction, sends the messages that it added, commits, and wakes the watchers.
 * After a conflict it starts again, `body` included.
 */
export async function commit<T>(
  database: Database,
  options: CommitOptions,
  body: (tx: Transaction, messages: BusMessage[]) => Promise<T>,
): Promise<Committed<T>> {
  const written: Subject[][] = [];
  for (let attempt = 1; ; attempt++) {
    const startedAt = performance.now();
    const tx = await begin(database, options, written);
    try {
      const messages: BusMessage[] = [];
      const value = await body(tx, messages);
      if (messages.length > 0) await insertMessages(tx, messages);
      const unitIds = await tx.commit();

      database.metrics.commitSeconds.observe((performance.now() - startedAt) / 1000);
      for (const wake of database.watchers) wake();
      return { value, unitIds };
    } catch (error) {
      await tx.rollback();
      const conflict = tx.conflict();
      if (!conflict) throw error;
      if (options.patienceMs) database.takesTurnsUntil = performance.now() + turnsLastMs;
      if (options.isGroupCommit && attempt === mostGroupAttempts) {
        throw new HeldUp("conflict", conflict);
      }
      if (attempt === mostAttempts) {
        throw new BothyError(
          "E_TX_CONFLICT",
          `The transaction met a conflict ${mostAttempts} times and wrote nothing. Try again.`,
          { cause: conflict, status: 503 },
        );
      }
      written.push(options.subjects().filter(isWritten));
      database.metrics.retries.inc();
    }
  }
}

/**
 * A transaction that changed nothing is not in the log, and so has the id 0. It is given the newest
 * id instead, with which `asOf` shows the data that the transaction saw.
 */
export const ownOrNewestTxId = async (
  { engine }: Database,
  txId: number | undefined,
): Promise<number> => txId || newestTxIdIn(engine.reader);

/** Makes closing the database wait for some work. Returns the same promise. */
export function finishBeforeClosing<T>({ unfinished }: Database, work: Promise<T>): Promise<T> {
  const forget = (): void => {
    unfinished.delete(work);
  };
  unfinished.add(work);
  work.then(forget, forget);
  return work;
}
