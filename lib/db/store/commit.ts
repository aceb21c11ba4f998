import { BothyError } from "../../schema/error.ts";
import type { MaybePromise } from "../../schema/maybe-promise.ts";
import { encodeJson } from "../documents/json.ts";
import type { Transaction } from "../engines/engine.ts";
import { hasCode, transactionEnded } from "../engines/errors.ts";
import { newestTxIdIn } from "../engines/log-table.ts";
import {
  closedError,
  type Database,
  type Message,
  type PendingWrite,
  type Scope,
  type Store,
  type Writer,
} from "./store.ts";

const mostAttempts = 6;
/** Later attempts shut other writers out, so that a busy document cannot starve a transaction. */
const sharedAttempts = 2;
const largestBatch = 256;

const writerOn = (
  { all, values, run, flush }: Transaction,
  now: number,
  messages: Message[],
): Writer => ({
  all,
  values,
  run,
  flush,
  now,
  publish: (channel, payload) => void messages.push({ channel, payload: encodeJson(payload) }),
});

/** Runs `body` and commits, again from the start after a conflict. Returns its value and the ids of its units. */
async function commit<T>(
  database: Database,
  exclusive: boolean,
  body: (tx: Transaction, messages: Message[]) => Promise<T>,
): Promise<{ value: T; ids: number[] }> {
  for (let attempt = 1; ; attempt++) {
    const started = performance.now();
    const tx = await database.engine.begin(
      exclusive || attempt > sharedAttempts ? "exclusive" : "shared",
    );
    try {
      const messages: Message[] = [];
      const value = await body(tx, messages);
      if (messages.length > 0) await tx.flush();
      for (const { channel, payload } of messages) {
        const sql = "insert into _bothy_messages (time, channel, payload) values (?, ?, ?)";
        await tx.run(sql, [Date.now(), channel, payload]);
      }
      const ids = await tx.commit();
      database.metrics.commitSeconds.observe((performance.now() - started) / 1000);
      for (const wake of database.watchers) wake();
      return { value, ids };
    } catch (error) {
      await tx.rollback();
      const cause = tx.conflict();
      if (!cause) throw error;
      if (attempt === mostAttempts) {
        const message = `The transaction met a conflict ${mostAttempts} times and wrote nothing. Try again.`;
        throw new BothyError("E_TX_CONFLICT", message, { cause, status: 503 });
      }
      database.metrics.retries.inc();
    }
  }
}

type Outcome = { job: PendingWrite; value: unknown } | { job: PendingWrite; error: unknown };

async function runJobs(jobs: PendingWrite[], tx: Transaction, messages: Message[]) {
  const outcomes: Outcome[] = [];
  for (const job of jobs) {
    const sent = messages.length;
    await (job.oneWrite && tx.beginOneWrite
      ? tx.beginOneWrite(job.actor)
      : tx.beginUnit(job.actor));
    try {
      const value = await job.work(writerOn(tx, Date.now(), messages));
      await tx.keepUnit();
      outcomes.push({ job, value });
    } catch (error) {
      if (tx.conflict() || hasCode(error, "E_DB_FULL", "E_DB_UNAVAILABLE")) throw error;
      await tx.undoUnit();
      messages.length = sent;
      outcomes.push({ job, error });
    }
  }
  return outcomes;
}

/** A commit that changed nothing has no id of its own. */
const idOrNewest = async ({ engine }: Database, id: number | undefined): Promise<number> =>
  id || newestTxIdIn(engine.reader);

async function commitBatch(database: Database, jobs: PendingWrite[]): Promise<void> {
  const { transactions } = database.metrics;
  let result: { value: Outcome[]; ids: number[] };
  try {
    result = await commit(database, false, (tx, messages) => runJobs(jobs, tx, messages));
  } catch (error) {
    // One job may be what spoils the commit, so each gets its own. But a commit that was cut off may have happened.
    if (jobs.length > 1 && !hasCode(error, "E_DB_UNAVAILABLE", "E_DB_BUSY")) {
      for (const job of jobs) await commitBatch(database, [job]);
      return;
    }
    transactions.inc({ outcome: "failed" }, jobs.length);
    for (const job of jobs) job.reject(error);
    return;
  }
  let kept = 0;
  // A job that changed nothing gets an id as of which the documents are as it saw them.
  let txId = (result.ids.find(Boolean) ?? 1) - 1;
  for (const outcome of result.value) {
    if ("error" in outcome) outcome.job.reject(outcome.error);
    else {
      txId = result.ids[kept++] || txId;
      outcome.job.resolve(outcome.value, txId);
    }
  }
  transactions.inc({ outcome: "committed" }, kept);
  if (kept < jobs.length) transactions.inc({ outcome: "failed" }, jobs.length - kept);
}

function track<T>({ pending }: Database, promise: Promise<T>): Promise<T> {
  const done = (): boolean => pending.delete(promise);
  pending.add(promise);
  promise.then(done, done);
  return promise;
}

async function drain(database: Database): Promise<void> {
  // Waiting for the end of this turn of the event loop lets every request that it reads share the commit.
  do {
    await new Promise(setImmediate);
    await commitBatch(database, database.queue.splice(0, largestBatch));
  } while (database.queue.length > 0);
  database.draining = false;
}

function checkWritable({ database, scope, past }: Store): void {
  if (past)
    throw new BothyError(
      "E_TX_READ_ONLY",
      "A ctx from asOf cannot write. Use the ctx that it was made from.",
    );
  if (scope && !scope.open) throw transactionEnded();
  if (!scope && database.closed) throw closedError();
  const running = database.running.getStore();
  if (running?.open && running !== scope) {
    const message =
      "A write inside transact used the outer ctx, and would have waited for ever. Use the ctx that the function is given: transact(ctx, (tx) => submitTx(tx, …)).";
    throw new BothyError("E_TX_OUTER_CTX", message);
  }
}

/** Runs one part of an open transaction, after the parts before it. If it fails, only its own work is undone. */
function within<T>(scope: Scope, part: () => MaybePromise<T>): Promise<T> {
  const { tx, messages, committed } = scope;
  const result = scope.last.then(async () => {
    const lengths = [messages.length, committed.length] as const;
    await tx.run("savepoint part");
    try {
      const value = await part();
      await tx.run("release part");
      return value;
    } catch (error) {
      [messages.length, committed.length] = lengths;
      try {
        await tx.script("rollback to part; release part");
      } catch {
        // The whole transaction is lost, which its commit will find. The first error says why.
      }
      throw error;
    }
  });
  scope.last = result.catch(() => {});
  return result;
}

/**
 * Runs some writes atomically: in the store's open transaction, or else in the next shared commit.
 * `onCommit` learns the transaction's id.
 */
export function perform<T>(
  store: Store,
  actor: string | undefined,
  work: (writer: Writer) => MaybePromise<T>,
  { onCommit, oneWrite }: { onCommit?: (value: T, txId: number) => void; oneWrite?: boolean } = {},
): Promise<T> {
  const { database, scope } = store;
  return new Promise<T>((resolve, reject) => {
    checkWritable(store);
    if (scope) {
      const part = async (): Promise<T> => {
        const value = await work(writerOn(scope.tx, scope.now, scope.messages));
        if (onCommit) scope.committed.push((txId) => onCommit(value, txId));
        return value;
      };
      return resolve(within(scope, part));
    }
    const finish = (value: T, txId: number): void => {
      onCommit?.(value, txId);
      resolve(value);
    };
    database.queue.push({
      actor,
      oneWrite,
      work,
      reject,
      resolve(value: T, txId) {
        if (txId || !onCommit) finish(value, txId);
        else idOrNewest(database, txId).then((id) => finish(value, id), reject);
      },
    });
    if (database.draining) return;
    database.draining = true;
    track(database, drain(database));
  });
}

export interface ScopeOptions {
  actor: string | undefined;
  timeoutSeconds?: number;
  /** Shuts other writers out from the start. */
  exclusive?: boolean;
}

async function runScope<T>(
  store: Store,
  scope: Scope,
  seconds: number,
  fn: (store: Store) => MaybePromise<T>,
) {
  const { promise: overdue, reject } = Promise.withResolvers<never>();
  const timer = setTimeout(
    () => {
      const message = `transact was still running after ${seconds} s, so it was rolled back. Do slow work before or after it, or raise timeoutSeconds.`;
      reject(new BothyError("E_TX_TIMEOUT", message));
    },
    Math.min(seconds * 1000, 2 ** 31 - 1),
  );
  const run = async (): Promise<T> => {
    try {
      return await fn({ ...store, scope });
    } finally {
      scope.open = false;
      await scope.last;
    }
  };
  try {
    return await Promise.race([store.database.running.run(scope, run), overdue]);
  } finally {
    scope.open = false;
    clearTimeout(timer);
  }
}

/** Runs `fn` with a store that has a transaction of its own, or a savepoint in the one that is open. */
export async function openScope<T>(
  store: Store,
  { actor, timeoutSeconds = 30, exclusive = false }: ScopeOptions,
  fn: (store: Store) => MaybePromise<T>,
): Promise<T> {
  checkWritable(store);
  const { database, scope: outer } = store;
  const fresh = { open: true, last: Promise.resolve() };
  if (outer)
    return within(outer, () => runScope(store, { ...outer, ...fresh }, timeoutSeconds, fn));
  const body = async (tx: Transaction, messages: Message[]) => {
    const scope: Scope = { ...fresh, tx, messages, now: Date.now(), committed: [] };
    await tx.beginUnit(actor);
    const value = await runScope(store, scope, timeoutSeconds, fn);
    await tx.keepUnit();
    return { value, scope };
  };
  const { value: result, ids } = await track(database, commit(database, exclusive, body)).catch(
    (error) => {
      database.metrics.transactions.inc({ outcome: "failed" });
      throw error;
    },
  );
  database.metrics.transactions.inc({ outcome: "committed" });
  const { committed } = result.scope;
  const txId = committed.length > 0 ? await idOrNewest(database, ids[0]) : 0;
  for (const tell of committed) tell(txId);
  return result.value;
}
