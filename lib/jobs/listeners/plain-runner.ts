// Calls one plain listener with each transaction, in order and one call at a time. Transactions
// wait their turn in memory, so a slow listener holds up no other.

import { setImmediate } from "node:timers/promises";
import { readLog } from "../../db/log/log.ts";
import type { Tx } from "../../db/log/tx.ts";
import type { System } from "../../system/system.ts";
import type { Listener } from "../features.ts";
import { runUntilAborted } from "../runners/failure.ts";
import { never, startLoop } from "../runners/loop.ts";
import type { Runner } from "../runners/runner-set.ts";
import { shutdownOf } from "../runners/shutdown.ts";
import { listenerErrorCounter } from "./listener-metrics.ts";

export interface PlainRunner extends Runner<Listener> {
  name: string;
  /** Tells the runner of a transaction that has been committed. */
  onCommit(tx: Tx): void;
  /** When the oldest transaction that the listener has not finished with was committed. */
  waitingSince(): Date | undefined;
}

/** A listener further behind than this reads the rest from the log, and cannot fill the memory. */
const mostWaitingTxs = 1000;

export function startPlainRunner(
  sys: System,
  listener: Listener,
  onCallEnded: () => void,
): PlainRunner {
  const name = listener.name || "anonymous";
  const { overdue } = shutdownOf(sys);
  const errors = listenerErrorCounter(sys);

  let waiting: Tx[] = [];
  /** The transaction that the listener is being called with. */
  let current: Tx | undefined;
  let lastCommittedId = 0;
  /** The last transaction put into `waiting`. Any after it have to be read from the log. */
  let lastTakenId = 0;

  const isBehind = (): boolean =>
    current !== undefined || waiting.length > 0 || lastTakenId < lastCommittedId;

  async function pass(): Promise<number> {
    if (waiting.length === 0 && lastTakenId < lastCommittedId) {
      // The log may be further on, but `onCommit` will bring those transactions.
      const upToId = lastCommittedId;
      waiting = (await readLog(sys, lastTakenId)).filter((tx) => tx.id <= upToId);
      lastTakenId = waiting.at(-1)?.id ?? upToId;
    }

    for (const tx of waiting.splice(0)) {
      current = tx;
      if (overdue.aborted) return never;
      try {
        await listener(sys, tx);
      } catch (err) {
        errors.inc({ listener: name });
        sys.log.error({ err, listener: name, txId: tx.id }, "A listener failed");
      }
      onCallEnded();
    }
    current = undefined;
    return isBehind() ? Date.now() : never;
  }

  async function catchUp(): Promise<void> {
    while (isBehind() && !overdue.aborted) {
      await loop.wake();
      // Lets timers run, the shutdown's among them, even if no pass ever has to wait.
      await setImmediate();
    }
  }

  const loop = startLoop(sys, `read the log for the listener ${name}`, pass);
  return {
    name,
    onCommit(tx) {
      const hasSkippedNone = lastTakenId === lastCommittedId;
      if (hasSkippedNone && waiting.length < mostWaitingTxs) {
        waiting.push(tx);
        lastTakenId = tx.id;
      }
      lastCommittedId = tx.id;
      void loop.wake();
    },
    waitingSince: () => (current ?? waiting[0])?.time,
    // A plain listener is known by its function, so changed code gets a new runner instead.
    redefine() {},
    wake: loop.wake,
    async stop() {
      await runUntilAborted(overdue, catchUp);
      if (isBehind()) {
        sys.log.warn({ listener: name }, "Cut off a listener that outlasted SHUTDOWN_SECONDS");
      }
      // Not awaited: a listener that was cut off may never return.
      void loop.stop();
    },
  };
}
