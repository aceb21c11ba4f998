import { subscribe } from "../../db/store/bus.ts";
import type { Lease } from "../../db/store/lease.ts";
import type { Component, System } from "../../system/system.ts";
import { type Task, tasksOf } from "../features.ts";
import { never, startLoop } from "../runners/loop.ts";
import { type Runner, startRoster } from "../runners/runner-set.ts";
import { shutdownOf } from "../runners/shutdown.ts";
import { nextTick } from "./schedule.ts";
import {
  acquireTask,
  openRecord,
  recordRun,
  type TaskRecord,
  tasksChannel,
} from "./task-record.ts";

const pollMs = 250;
/** A clock that goes back by less repeats no tick. By more, it was wrong before, and tasks must not wait for it. */
const longestStepBackMs = 3 * 3_600_000;

function startTask(sys: System, task: Task): Runner<Task> {
  const { name } = task;
  const shutdown = shutdownOf(sys);
  /** Ticks before this were missed. */
  let upSince = Date.now();
  /** Kept, so that a function that counts from the present is not asked again before its time has come. */
  let plan: { after: number; tick: number } | undefined;

  /** The next tick to run. Those that passed during the last run are skipped. */
  function dueTick(record: TaskRecord): number {
    const now = Date.now();
    const isCredible = (time: number): boolean => time < now + longestStepBackMs;
    if (!isCredible(upSince)) upSince = now;
    const times = [record.tick, record.startedAt ?? 0, record.finishedAt ?? 0];
    const after = times.every(isCredible)
      ? Math.max(...times, task.catchUp ? 0 : upSince)
      : upSince;
    if (plan?.after !== after) plan = { after, tick: nextTick(task, after, record.tick) };
    return plan.tick;
  }

  async function runIfDue(lease: Lease): Promise<void> {
    // Read again, because another process may have run it since.
    const record = await openRecord(sys, name);
    const tick = dueTick(record);
    const isDue = tick <= Date.now();
    if (!isDue && !record.requested) return;
    const failure = await recordRun(sys, task, isDue ? tick : record.tick, lease);
    if (failure) sys.log.error({ ...failure, task: name }, "A task failed");
  }

  async function step(): Promise<number> {
    if (shutdown.begun) return never;
    const record = await openRecord(sys, name);
    const tick = dueTick(record);
    if (tick > Date.now() && !record.requested) return tick;
    const lease = await acquireTask(sys, name);
    if (!lease) return Date.now() + pollMs;
    await runIfDue(lease).finally(() => lease.release());
    return Date.now();
  }

  const loop = startLoop(sys, `schedule the task ${name}`, step);
  return {
    wake: loop.wake,
    swap(next) {
      // A new schedule starts now, but a tick that has just come due is not dropped.
      upSince = Math.max(upSince, Math.min(Date.now(), (plan?.tick ?? 0) - 1));
      task = next;
      plan = undefined;
      void loop.wake();
    },
    stop: loop.stop,
  };
}

/** Runs the features' `tasks` on their schedules. It does nothing where `ROLE` is `web`. */
export const useTasks: Component = async (sys) => {
  if (sys.config.ROLE === "web") return sys;
  const unsubscribe = await subscribe(sys, tasksChannel, (name) => tasks.runners.get(name)?.wake());
  const tasks = startRoster(sys, tasksOf, startTask);
  return {
    ...sys,
    stop: [...sys.stop, unsubscribe, tasks.stop],
    reload: [...sys.reload, tasks.update],
    settlers: [...sys.settlers, tasks.settle],
  };
};
