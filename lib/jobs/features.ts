// The keys that this folder adds to a feature, and the functions that gather them from a system.

import type { Tx } from "../db/log/tx.ts";
import type { Ctx, System } from "../system/system.ts";
import type { AnyQueue } from "./queues/queue.ts";
import type { Timing } from "./tasks/schedule.ts";

/**
 * Called after each commit, in order, in every process that is running. The next call waits for
 * this one.
 *
 * @example
 * const logChanges: Listener = (ctx, tx) => ctx.log.info(`${tx.changes.length} changes`);
 */
export type Listener = (ctx: Ctx, tx: Tx) => unknown;

/** What `durable` returns, for a feature's `onTx`. */
export interface DurableListener {
  readonly name: string;
  readonly run: Listener;
}

/**
 * Work on a schedule. It runs once each time that it is due, however many processes there are, and
 * never overlaps itself.
 *
 * @example { name: "digest", schedule: "0 7 * * MON", timeZone: "Europe/London", run: sendDigest }
 */
export interface Task extends Timing {
  name: string;
  /** Whether to run once at start if it came due while no process was up. By default, false. */
  catchUp?: boolean;
  /** `signal` aborts when the process has to stop, or has lost its claim on the task. */
  run: (ctx: Ctx, run: { signal: AbortSignal }) => unknown;
}

declare module "../system/feature.ts" {
  interface Feature {
    /** Work on a schedule. */
    tasks?: readonly Task[];
    /** The queues whose jobs this app runs. */
    queues?: readonly AnyQueue[];
    /** Called after each commit. */
    onTx?: readonly (Listener | DurableListener)[];
  }
}

const listenersOf = (sys: System): (Listener | DurableListener)[] =>
  sys.features.flatMap(({ onTx }) => onTx ?? []);

export const plainListenersOf = (sys: System): Listener[] =>
  listenersOf(sys).filter((listener) => typeof listener === "function");

export const durablesOf = (sys: System): DurableListener[] =>
  listenersOf(sys).filter((listener) => typeof listener !== "function");

export const tasksOf = (sys: System): Task[] => sys.features.flatMap(({ tasks }) => tasks ?? []);

export const queuesOf = (sys: System): AnyQueue[] =>
  sys.features.flatMap(({ queues }) => queues ?? []);
