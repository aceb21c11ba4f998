import { BothyError } from "../../schema/error.ts";
import type { MaybePromise } from "../../schema/maybe-promise.ts";
import { crashListeners } from "../../system/stray-errors.ts";
import type { Transaction } from "../engines/engine.ts";
import { transactionEnded } from "../engines/errors.ts";
import { commit, finishBeforeClosing, ownOrNewestTxId } from "./commit.ts";
import {
  type BusMessage,
  checkWritable,
  type Scope,
  type Store,
  type WriteTraits,
} from "./store.ts";
import type { Subject } from "./subjects.ts";

// A scope is a transaction that stays open while a function of the app runs, as in `transact`. It
// has a commit to itself, with one unit.

const defaultTimeoutSeconds = 30;
/** `setTimeout` would fire at once for anything longer. */
const longestTimerMs = 2 ** 31 - 1;

export interface ScopeOptions {
  /** The user whom the log names. */
  actor: string | undefined;
  timeoutSeconds?: number;
  /** Shuts other writers out from the start. */
  exclusive?: boolean;
  /** With `exclusive`, says that the work may take long, and is all the library's own. */
  long?: boolean;
}

async function inSavepoint<T>(scope: Scope, work: () => MaybePromise<T>): Promise<T> {
  const { tx, messages, onCommit } = scope;
  const messagesBefore = messages.length;
  const callbacksBefore = onCommit.length;
  // By its depth, so that a savepoint which could not be made is never taken for an outer one.
  const part = `part${scope.depth}`;
  const control = (sql: string): MaybePromise<unknown> =>
    tx.pipeline ? tx.pipeline.control(sql) : tx.run(sql);
  await control(`savepoint ${part}`);
  try {
    const value = await work();
    await control(`release ${part}`);
    return value;
  } catch (error) {
    try {
      await tx.script(`rollback to ${part}; release ${part}`);
    } catch {
      // The scope is abandoned, or the whole transaction is lost, which its commit will find.
    }
    // After a timeout these have been cut back already, and may hold an outer scope's again.
    if (!scope.isAbandoned()) {
      messages.length = messagesBefore;
      onCommit.length = callbacksBefore;
    }
    throw error;
  }
}

/** Runs some work in a scope, after all earlier work. If it fails, only its own part is undone. */
export function runInScope<T>(scope: Scope, work: () => MaybePromise<T>): Promise<T> {
  const result = scope.lastWrite.then(() => inSavepoint(scope, work));
  scope.lastWrite = result.catch(() => {});
  return result;
}

/**
 * The same transaction, which takes no statement once its scope is abandoned. The function that
 * timed out is still running, and an outer scope may go on to commit.
 */
function untilAbandoned(tx: Transaction, isAbandoned: () => boolean): Transaction {
  function guard<Args extends unknown[], Result>(method: (...args: Args) => Result) {
    return (...args: Args): Result => {
      if (isAbandoned()) throw transactionEnded();
      return method(...args);
    };
  }
  const { all, values, run, script, flush, pipeline } = tx;
  return {
    ...tx,
    all: guard(all) as Transaction["all"],
    values: guard(values),
    run: guard(run),
    script: guard(script),
    flush: guard(flush),
    pipeline: pipeline && { ...pipeline, control: guard(pipeline.control) },
  };
}

/** What a scope takes from the one around it, or from its transaction. */
type ScopeBase = Omit<Scope, "isOpen" | "lastWrite">;

/** Calls the app's function with a store in a new scope, and closes the scope when that is over. */
async function callWithScope<T>(
  store: Store,
  around: ScopeBase,
  timeoutSeconds: number,
  fn: (store: Store) => MaybePromise<T>,
): Promise<T> {
  let isCutShort = false;
  const isAbandoned = (): boolean => isCutShort || around.isAbandoned();
  const scope: Scope = {
    ...around,
    tx: untilAbandoned(around.tx, isAbandoned),
    depth: around.depth + 1,
    isOpen: true,
    isAbandoned,
    lastWrite: Promise.resolve(),
  };

  const abandoned = Promise.withResolvers<never>();
  function cutShort(reason: Error): void {
    if (!isAbandoned()) scope.tx.pipeline?.interrupt();
    isCutShort = true;
    abandoned.reject(reason);
  }
  function timeOut(): void {
    const message =
      `transact was still running after ${timeoutSeconds} s, so it was rolled back. ` +
      "Do slow work before or after it, or raise timeoutSeconds.";
    cutShort(new BothyError("E_TX_TIMEOUT", message));
  }
  const timer = setTimeout(timeOut, Math.min(timeoutSeconds * 1000, longestTimerMs));

  // The function may now never end, and other requests' writes would wait behind it.
  function onCrash(): void {
    if (store.database.runningScope.getStore() !== scope) return;
    cutShort(new Error("An exception was not caught inside transact, so it was rolled back."));
  }
  crashListeners.add(onCrash);

  async function call(): Promise<T> {
    try {
      return await fn({ ...store, scope });
    } finally {
      scope.isOpen = false;
      // The function may have started a write that it did not await.
      await scope.lastWrite;
    }
  }

  try {
    return await Promise.race([store.database.runningScope.run(scope, call), abandoned.promise]);
  } finally {
    scope.isOpen = false;
    clearTimeout(timer);
    crashListeners.delete(onCrash);
  }
}

/** Runs `fn` in a transaction of its own, or in a savepoint of the store's open transaction. */
export async function openScope<T>(
  store: Store,
  { actor, timeoutSeconds = defaultTimeoutSeconds, exclusive = false, long }: ScopeOptions,
  fn: (store: Store) => MaybePromise<T>,
): Promise<T> {
  checkWritable(store);
  const { database, scope: outer } = store;
  if (outer) return runInScope(outer, () => callWithScope(store, outer, timeoutSeconds, fn));

  let writes: WriteTraits[] = [];
  const subjects = (): Subject[] => writes.flatMap((write) => write.subjects?.() ?? []);

  async function attempt(tx: Transaction, messages: BusMessage[]) {
    writes = [];
    const onCommit: Scope["onCommit"] = [];
    const isAbandoned = (): boolean => false;
    const now = Date.now();
    const around = { tx, messages, now, onCommit, writes, depth: 0, isAbandoned, unjudged: {} };
    tx.beginUnit(actor);
    const result = await callWithScope(store, around, timeoutSeconds, fn);
    await tx.keepUnit();
    return { result, onCommit };
  }

  const { transactions } = database.metrics;
  const committing = finishBeforeClosing(
    database,
    commit(database, { exclusive, long, subjects }, attempt),
  );
  const { value, unitIds } = await committing.catch((error) => {
    transactions.inc({ outcome: "failed" });
    throw error;
  });
  transactions.inc({ outcome: "committed" });

  if (value.onCommit.length > 0) {
    const txId = await ownOrNewestTxId(database, unitIds[0]);
    for (const callback of value.onCommit) await callback(txId);
  }
  return value.result;
}
