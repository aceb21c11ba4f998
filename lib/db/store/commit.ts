import { BothyError } from "../../schema/error.ts";
import { encodeJson } from "../documents/json.ts";
import type { Transaction } from "../engines/engine.ts";
import { newestTxIdIn } from "../engines/log-table.ts";
import type { BusMessage, Database, Writer } from "./store.ts";

// One commit, from BEGIN to COMMIT. Both group-commit.ts and scope.ts end here.

const mostAttempts = 6;
/** Later attempts shut other writers out, so that a busy document cannot starve a transaction. */
const sharedAttempts = 2;

export interface Committed<T> {
  /** What the body returned. */
  value: T;
  /** The log's id for each unit that was kept, or 0 where the unit changed no document. */
  unitIds: number[];
}

/** A writer on a transaction. What it publishes is added to `messages`. */
export function writerOn(tx: Transaction, now: number, messages: BusMessage[]): Writer {
  const { all, values, run, flush } = tx;
  function publish(channel: string, payload: unknown): void {
    messages.push({ channel, payload: encodeJson(payload) });
  }
  return { all, values, run, flush, now, publish };
}

async function insertMessages(tx: Transaction, messages: BusMessage[]): Promise<void> {
  // The flush fixes this transaction's place among commits, so message ids rise in commit order.
  await tx.flush();
  for (const { channel, payload } of messages) {
    const sql = "insert into _bothy_messages (time, channel, payload) values (?, ?, ?)";
    await tx.run(sql, [Date.now(), channel, payload]);
  }
}

/**
 * Runs `body` in a transaction, sends the messages that it added, commits, and wakes the watchers.
 * After a conflict it starts again, `body` included. `exclusive` shuts other writers out.
 */
export async function commit<T>(
  database: Database,
  { exclusive }: { exclusive: boolean },
  body: (tx: Transaction, messages: BusMessage[]) => Promise<T>,
): Promise<Committed<T>> {
  for (let attempt = 1; ; attempt++) {
    const startedAt = performance.now();
    const mode = exclusive || attempt > sharedAttempts ? "exclusive" : "shared";
    const tx = await database.engine.begin(mode);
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
      if (attempt === mostAttempts) {
        throw new BothyError(
          "E_TX_CONFLICT",
          `The transaction met a conflict ${mostAttempts} times and wrote nothing. Try again.`,
          { cause: conflict, status: 503 },
        );
      }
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
