// What the dashboard shows of tasks.

import type { Ctx } from "../../system/system.ts";
import { type Task, tasksOf } from "../features.ts";
import { describeTiming, nextTick } from "./schedule.ts";
import { isTaskLeased, readTaskRecord, type TaskRecord } from "./task-record.ts";

export interface TaskStatus {
  name: string;
  /** In words. */
  schedule: string;
  /** Whether a run has been asked for by `requestTask`, and has not started. */
  requested: boolean;
  running: boolean;
  /** `finishedAt` is undefined during the run, and if its process died. */
  lastRun: { startedAt: Date; finishedAt: Date | undefined; error: string | undefined } | undefined;
  nextRun: Date | undefined;
}

function nextRunOf(task: Task, lastTick: number | undefined): Date | undefined {
  const now = Date.now();
  try {
    const tick = nextTick(task, now, lastTick ?? now);
    return Number.isFinite(tick) ? new Date(tick) : undefined;
  } catch {
    // The task's runner logs a schedule that throws.
    return undefined;
  }
}

function lastRunOf(record: TaskRecord | undefined, running: boolean): TaskStatus["lastRun"] {
  if (!record?.startedAt) return undefined;
  const { startedAt, finishedAt, error } = record;
  const processDied = !finishedAt && !running;
  return {
    startedAt: new Date(startedAt),
    finishedAt: finishedAt ? new Date(finishedAt) : undefined,
    error: processDied ? "The process ended during this run." : (error ?? undefined),
  };
}

async function statusOf(ctx: Ctx, task: Task): Promise<TaskStatus> {
  const record = await readTaskRecord(ctx, task.name);
  const unfinished = Boolean(record?.startedAt && !record.finishedAt);
  const running = unfinished && (await isTaskLeased(ctx, task.name));
  return {
    name: task.name,
    schedule: describeTiming(task),
    requested: record?.requested === 1,
    running,
    lastRun: lastRunOf(record, running),
    nextRun: nextRunOf(task, record?.tick),
  };
}

/** The features' tasks. The answer is the same in any process. */
export const listTasks = (ctx: Ctx): Promise<TaskStatus[]> =>
  Promise.all(tasksOf(ctx).map((task) => statusOf(ctx, task)));
