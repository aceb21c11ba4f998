// Calls one plain listener with each transaction, in order and one call at a time. Transactions
// wait their turn in memory, so a slow listener holds up no other.

import { setImmediate } from "node:timers/promises";
import { readLog } from "../../db/log/log.ts";
import { type Bookmark, isLarge, isUnpruned, partsOf, type TxInLog } from "../../db/log/parts.ts";
import { holdPosition } from "../../db/log/positions.ts";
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
  /** Tells the runner of a transaction that has been committed, and of its size in memory. */
  onCommit(tx: TxInLog, bytes: number): void;
  /** When the oldest transaction that the listener has not finished with was committed. */
  waitingSince(): Date | undefined;
}

/** A listener further behind than this reads the rest from the log, and cannot fill the memory. */
const mostWaiting = { txs: 1000, bytes: 16 * 1024 * 1024 };

export function startPlainRunner(
  sys: System,
  listener: Listener,
  onCallEnded: () => void,
): PlainRunner {
  const name = listener.name || "anonymous";
  const { overdue } = shutdownOf(sys);
  const errors = listenerErrorCounter(sys);

  /** The first is the one that the listener is being called with, or is about to be. */
  let waiting: { tx: TxInLog; bytes: number }[] = [];
  let waitingBytes = 0;
  let bookmark: Bookmark | undefined;
  let lastCommittedId = 0;
  /** The last transaction put into `waiting`. Any after it have to be read from the log. */
  let lastTakenId = 0;

  const isBehind = (): boolean => waiting.length > 0 || lastTakenId < lastCommittedId;

  // What waits in memory is safe from pruning. The rest is still to be read from the log.
  const releasePosition = holdPosition(sys, () => {
    const large = waiting.find(({ tx }) => isLarge(tx));
    if (large) return large.tx.id - 1;
    return lastTakenId < lastCommittedId ? lastTakenId : undefined;
  });

  async function call(tx: Tx): Promise<void> {
    try {
      await listener(sys, tx);
    } catch (err) {
      errors.inc({ listener: name });
      sys.log.error({ err, listener: name, txId: tx.id }, "A listener failed");
    }
    onCallEnded();
  }

  async function pass(): Promise<number> {
    if (waiting.length === 0 && lastTakenId < lastCommittedId) {
      // The log may be further on, but `onCommit` will bring those transactions.
      const upToId = lastCommittedId;
      const txs = (await readLog(sys, lastTakenId)).filter((tx) => tx.id <= upToId);
      // `readLog` has a bound of its own on size.
      waiting = txs.map((tx) => ({ tx, bytes: 0 }));
      lastTakenId = txs.at(-1)?.id ?? upToId;
    }

    // If a part cannot be read, its transaction stays in `waiting` for the next pass.
    for (const { tx, bytes } of [...waiting]) {
      for await (const next of partsOf(sys, tx, bookmark)) {
        if (overdue.aborted) return never;
        await call(next.part);
        bookmark = next.bookmark;
      }
      if (isLarge(tx) && !(await isUnpruned(sys, tx))) {
        const message = "A listener may have missed changes, which were pruned before it read them";
        sys.log.error({ listener: name, txId: tx.id }, message);
      }
      waiting.shift();
      waitingBytes -= bytes;
    }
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
    onCommit(tx, bytes) {
      const hasSkippedNone = lastTakenId === lastCommittedId;
      const hasRoom = waiting.length < mostWaiting.txs && waitingBytes < mostWaiting.bytes;
      if (hasSkippedNone && hasRoom) {
        waiting.push({ tx, bytes });
        waitingBytes += bytes;
        lastTakenId = tx.id;
      }
      lastCommittedId = tx.id;
      void loop.wake();
    },
    waitingSince: () => waiting[0]?.tx.time,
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
      releasePosition();
    },
  };
}
