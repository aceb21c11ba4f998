import { BothyError } from "../../schema/error.ts";
import type { MaybePromise } from "../../schema/maybe-promise.ts";
import { crashListeners } from "../../system/stray-errors.ts";
import type { Transaction } from "../engines/engine.ts";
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
    messages.length = messagesBefore;
    onCommit.length = callbacksBefore;
    try {
      await tx.script(`rollback to ${part}; release ${part}`);
    } catch {
      // The whole transaction is lost, which its commit will find. The first error says why.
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

/** Calls the app's function with a store in `scope`, and closes the scope when that is over. */
async function callWithScope<T>(
  store: Store,
  scope: Scope,
  timeoutSeconds: number,
  fn: (store: Store) => MaybePromise<T>,
): Promise<T> {
  const cutShort = Promise.withResolvers<never>();
  function timeOut(): void {
    const message =
      `transact was still running after ${timeoutSeconds} s, so it was rolled back. ` +
      "Do slow work before or after it, or raise timeoutSeconds.";
    cutShort.reject(new BothyError("E_TX_TIMEOUT", message));
    scope.tx.pipeline?.interrupt();
  }
  const timer = setTimeout(timeOut, Math.min(timeoutSeconds * 1000, longestTimerMs));

  // The function may now never end, and other requests' writes would wait behind it.
  function onCrash(): void {
    if (store.database.runningScope.getStore() !== scope) return;
    cutShort.reject(
      new Error("An exception was not caught inside transact, so it was rolled back."),
    );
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
    return await Promise.race([store.database.runningScope.run(scope, call), cutShort.promise]);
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
  const justOpened = { isOpen: true, lastWrite: Promise.resolve() };
  if (outer) {
    const nested = { ...outer, ...justOpened, depth: outer.depth + 1 };
    return runInScope(outer, () => callWithScope(store, nested, timeoutSeconds, fn));
  }

  const writes: WriteTraits[] = [];
  const subjects = (): Subject[] => writes.flatMap((write) => write.subjects?.() ?? []);

  async function attempt(tx: Transaction, messages: BusMessage[]) {
    const now = Date.now();
    const scope: Scope = { ...justOpened, tx, messages, now, onCommit: [], writes, depth: 0 };
    tx.beginUnit(actor);
    const result = await callWithScope(store, scope, timeoutSeconds, fn);
    await tx.keepUnit();
    return { result, onCommit: scope.onCommit };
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
