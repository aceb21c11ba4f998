// Keeps one task on its schedule. Every worker process has a runner for the task and wakes at each
// tick. The runner that gets the task's lease runs it.

import type { Lease } from "../../db/store/lease.ts";
import type { System } from "../../system/system.ts";
import type { Task } from "../features.ts";
import { never, startLoop } from "../runners/loop.ts";
import type { Runner } from "../runners/runner-set.ts";
import { shutdownOf } from "../runners/shutdown.ts";
import { nextTick } from "./schedule.ts";
import {
  acquireTaskLease,
  type EndedRun,
  ensureTaskRecord,
  recordEnd,
  runWithLease,
  type TaskRecord,
} from "./task-record.ts";

/** How often to look again while a due task is leased to someone else. */
const leasePollMs = 250;

/**
 * A clock that goes back by less than this repeats no tick. A clock that goes back by more was
 * wrong before, and tasks must not wait for it to reach the times that were recorded then.
 */
const longestClockSetbackMs = 3 * 3_600_000;

export function startTaskRunner(sys: System, firstDefinition: Task): Runner<Task> {
  const { name } = firstDefinition;
  const shutdown = shutdownOf(sys);
  let task = firstDefinition;
  /** Ticks before this were missed, and are run only with `catchUp`. */
  let upSince = Date.now();
  /**
   * The last answer of the schedule. A schedule function that counts from the present would put its
   * tick off for ever if it were asked at each pass.
   */
  let planned: { after: number; tick: number } | undefined;
  /** A run is kept, with its lease, until the database has its end. */
  let unrecorded: { run: EndedRun; lease: Lease } | undefined;

  /** The next tick to run. Ticks that passed during the last run are skipped. */
  function tickToRun(record: TaskRecord): number {
    const now = Date.now();
    const isCredible = (time: number): boolean => time < now + longestClockSetbackMs;
    if (!isCredible(upSince)) upSince = now;

    const recorded = [record.tick, record.startedAt ?? 0, record.finishedAt ?? 0];
    const missedUntil = task.catchUp ? 0 : upSince;
    const after = recorded.every(isCredible) ? Math.max(...recorded, missedUntil) : upSince;

    if (planned?.after !== after) planned = { after, tick: nextTick(task, after, record.tick) };
    return planned.tick;
  }

  async function runIfDue(lease: Lease): Promise<void> {
    // Read again, because another process may have run the task before this one got the lease.
    const record = await ensureTaskRecord(sys, name);
    const tick = tickToRun(record);
    const isDue = tick <= Date.now();
    if (shutdown.begun || (!isDue && !record.requested)) return;

    const run = await runWithLease(sys, task, isDue ? tick : record.tick, lease);
    unrecorded = { run, lease };
    if (run.failure) sys.log.error({ ...run.failure, task: name }, "A task failed");
  }

  async function recordAndRelease(): Promise<void> {
    if (!unrecorded) return;
    await recordEnd(sys, unrecorded.run);
    await unrecorded.lease.release();
    unrecorded = undefined;
  }

  async function pass(): Promise<number> {
    await recordAndRelease();
    if (shutdown.begun) return never;
    const record = await ensureTaskRecord(sys, name);
    const tick = tickToRun(record);
    if (tick > Date.now() && !record.requested) return tick;

    const lease = await acquireTaskLease(sys, name, shutdown.beginning);
    if (!lease) return Date.now() + leasePollMs;
    try {
      await runIfDue(lease);
    } finally {
      if (!unrecorded) await lease.release();
    }
    await recordAndRelease();
    return Date.now();
  }

  const loop = startLoop(sys, `schedule the task ${name}`, pass);
  return {
    wake: loop.wake,
    redefine(newDefinition) {
      // A new schedule starts now, but a tick that has just come due is not dropped.
      const justBeforePlannedTick = (planned?.tick ?? 0) - 1;
      upSince = Math.max(upSince, Math.min(Date.now(), justBeforePlannedTick));
      task = newDefinition;
      planned = undefined;
      void loop.wake();
    },
    async stop() {
      await loop.stop();
      await unrecorded?.lease.release();
    },
  };
}
