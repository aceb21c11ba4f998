// Runs one durable listener. Every worker process has a runner for it. The runner that holds the
// listener's lease reads the log from the saved position, calls the listener with each transaction,
// and saves the new position. A position is the id of the last transaction finished with.

import { readLog } from "../../db/log/log.ts";
import { type Bookmark, partsOf, type TxInLog } from "../../db/log/parts.ts";
import { openPosition, savePosition } from "../../db/log/positions.ts";
import type { Tx } from "../../db/log/tx.ts";
import { acquireLease, type Lease } from "../../db/store/lease.ts";
import type { System } from "../../system/system.ts";
import type { DurableListener } from "../features.ts";
import { runUntilAborted } from "../runners/failure.ts";
import { backoffMs, never, startLoop } from "../runners/loop.ts";
import type { Runner } from "../runners/runner-set.ts";
import { shutdownOf } from "../runners/shutdown.ts";
import { listenerErrorCounter } from "./listener-metrics.ts";

const firstRetryMs = 500;
const longestRetryMs = 300_000;
/**
 * How long the lease is kept with nothing to do. A busy app then takes it only once, and an idle
 * app writes no renewals.
 */
const lingerMs = 1000;
/** How often to look again while there is work and another process has the lease. */
const leasePollMs = 500;
/** Each save is a commit, so quick calls share one. A crash repeats at most this much work. */
const saveEveryMs = 100;

export function startDurableRunner(
  sys: System,
  firstDefinition: DurableListener,
  onCallEnded: () => void,
): Runner<DurableListener> {
  const { name } = firstDefinition;
  const shutdown = shutdownOf(sys);
  const errors = listenerErrorCounter(sys);

  let listener = firstDefinition;
  let lease: Lease | undefined;
  let position = 0;
  let savedPosition = 0;
  /** How far it has got in a large transaction. It is not saved, so another process starts over. */
  let bookmark: Bookmark | undefined;
  let failures = 0;
  let stopping = false;
  // These two are by `performance.now()`, which setting the clock does not move.
  let savedAt = 0;
  let retryAt = 0;

  const mayRun = (): boolean => !stopping && !shutdown.begun && !lease?.signal.aborted;

  async function save(): Promise<void> {
    if (savedPosition === position) return;
    await savePosition(sys, name, position);
    savedPosition = position;
    savedAt = performance.now();
  }

  async function releaseLease(): Promise<void> {
    const oldLease = lease;
    lease = undefined;
    await oldLease?.release();
  }

  /** Calls the listener, and returns whether it succeeded. If not, a retry is planned. */
  async function call(tx: Tx): Promise<boolean> {
    const called = listener;
    const failure = await runUntilAborted(shutdown.overdue, () => called.run(sys, tx));
    onCallEnded();
    if (!failure) {
      failures = 0;
      return true;
    }

    // Code that was reloaded during the call may have mended the fault, and is tried at once.
    let retryMs = 0;
    if (called === listener) {
      failures += 1;
      retryMs = backoffMs(failures, firstRetryMs, longestRetryMs);
    }
    retryAt = performance.now() + retryMs;
    errors.inc({ listener: name });
    const fields = { ...failure, listener: name, txId: tx.id, retryMs };
    sys.log.error(fields, "A durable listener failed");
    return false;
  }

  /** Gives the listener a whole transaction, and returns whether it got to the end. */
  async function deliver(tx: TxInLog): Promise<boolean> {
    for await (const next of partsOf(sys, tx, bookmark)) {
      if (!mayRun() || !(await call(next.part))) return false;
      bookmark = next.bookmark;
    }
    position = tx.id;
    return true;
  }

  async function hasWork(): Promise<boolean> {
    const [oldest] = await readLog(sys, await openPosition(sys, name), 1);
    return oldest !== undefined;
  }

  /** Takes the lease, and with it the saved position. Returns false if another process has it. */
  async function takeLease(): Promise<boolean> {
    lease = await acquireLease(sys, `listener:${name}`, {
      seconds: sys.config.TAKEOVER_SECONDS,
      signal: shutdown.beginning,
    });
    if (!lease) return false;

    try {
      savedPosition = await openPosition(sys, name);
    } catch (error) {
      await releaseLease();
      throw error;
    }
    position = savedPosition;
    savedAt = performance.now();
    return true;
  }

  async function pass(): Promise<number> {
    if (lease?.signal.aborted) await releaseLease();
    if (!mayRun()) return never;
    if (performance.now() < retryAt) return Date.now() + retryAt - performance.now();

    if (!lease) {
      if (!(await hasWork())) return never;
      const tookLease = await takeLease();
      if (!tookLease) return Date.now() + leasePollMs;
    }

    const txs = await readLog(sys, position);
    for (const tx of txs) {
      const succeeded = await deliver(tx);
      if (!succeeded) break;
      if (performance.now() - savedAt > saveEveryMs) await save();
    }
    await save();

    if (txs.length > 0) {
      // The log may hold more, or a retry may have to be timed. The next pass sees to both.
      void loop.wake();
      return never;
    }

    const lingerLeftMs = savedAt + lingerMs - performance.now();
    if (lingerLeftMs > 0) return Date.now() + lingerLeftMs;
    await releaseLease();
    return never;
  }

  const loop = startLoop(sys, `run the durable listener ${name}`, pass);
  return {
    wake: loop.wake,
    redefine(newDefinition) {
      listener = newDefinition;
      retryAt = 0;
      void loop.wake();
    },
    async stop() {
      stopping = true;
      await loop.stop();
      await releaseLease();
    },
  };
}
