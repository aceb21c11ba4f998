import type { MaybePromise } from "../../schema/maybe-promise.ts";
import { ownOrNewestTxId, writerOn } from "./commit.ts";
import { runInScope } from "./scope.ts";
import { checkWritable, type Store, type Writer, type WriteTraits } from "./store.ts";
import { addToWriteQueue } from "./write-queue.ts";

/** A long `transact` must not keep all that it has written in memory. */
const mostWritesNoted = 1000;

export interface WriteOptions<T> extends WriteTraits {
  /** The user whom the log names. Inside `transact`, the scope's own actor is named instead. */
  actor?: string;
  /** Called after the commit, with what the work returned and the transaction's id. */
  onCommit?: (value: T, txId: number) => void;
}

/**
 * Every write comes through here. It runs `work` atomically: inside `transact` as a part of that
 * transaction, and otherwise in the next group commit. After a conflict, `work` runs again.
 */
export function performWrite<T>(
  store: Store,
  work: (writer: Writer) => MaybePromise<T>,
  options: WriteOptions<T> = {},
): Promise<T> {
  const { actor, onCommit } = options;
  const { database, scope } = store;
  return new Promise<T>((resolve, reject) => {
    checkWritable(store);
    store.reads?.noteWrite();
    if (scope) {
      if (scope.writes.length < mostWritesNoted) scope.writes.push(options);
      const part = async (): Promise<T> => {
        const value = await work(writerOn(scope.tx, scope.now, scope.messages));
        if (store.onWritten) scope.onCommit.push(store.onWritten);
        if (onCommit) scope.onCommit.push((txId) => onCommit(value, txId));
        return value;
      };
      resolve(runInScope(scope, part));
      return;
    }

    function reportAndResolve(value: T, txId: number): void {
      onCommit?.(value, txId);
      resolve(value);
    }

    function onCommitted(value: T, txId: number): void {
      store.onWritten?.();
      // A write that changed nothing has no id. Finding one takes a query, so it must be wanted.
      if (txId === 0 && onCommit) {
        ownOrNewestTxId(database, txId).then((id) => reportAndResolve(value, id), reject);
      } else {
        reportAndResolve(value, txId);
      }
    }

    addToWriteQueue(database, {
      actor,
      traits: options,
      subjects: undefined,
      work,
      onCommitted,
      onFailed: reject,
    });
  });
}
