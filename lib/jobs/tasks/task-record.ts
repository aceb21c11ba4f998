// Each task has a record in `_bothy_tasks`, and a lease that a process holds while it runs the
// task. Together they let any number of processes run each tick once. A tick is a time at which
// the schedule says that the task is due. All times are in ms.

import { acquireLease, isLeased, type Lease } from "../../db/store/lease.ts";
import { execute, query } from "../../db/store/sql.ts";
import type { Ctx } from "../../system/system.ts";
import type { Task } from "../features.ts";
import { type Failure, failureText, runUntilAborted } from "../runners/failure.ts";
import { shutdownOf } from "../runners/shutdown.ts";

/** The channel on the bus whose payload is the name of a task that has been requested. */
export const tasksChannel = "bothy:tasks";

export interface TaskRecord {
  /** The last tick that was run, or at first the time when the task was first seen. */
  tick: number;
  /** 1 from a call of `requestTask` until the next run starts, and otherwise 0. */
  requested: number;
  startedAt: number | null;
  /** Null during a run, and after a run that its process did not outlive. */
  finishedAt: number | null;
  error: string | null;
}

export async function readTaskRecord(ctx: Ctx, name: string): Promise<TaskRecord | undefined> {
  const [record] = await query<TaskRecord>(
    ctx,
    `select tick, requested, started_at as "startedAt", finished_at as "finishedAt", error
     from _bothy_tasks where name = ?`,
    [name],
  );
  return record;
}

/** Returns the task's record, which is made if the task is new. */
export async function ensureTaskRecord(ctx: Ctx, name: string): Promise<TaskRecord> {
  const record = await readTaskRecord(ctx, name);
  if (record) return record;

  const sql = "insert into _bothy_tasks (name, tick) values (?, ?) on conflict do nothing";
  await execute(ctx, sql, [name, Date.now()]);
  return ensureTaskRecord(ctx, name);
}

const leaseName = (task: string): string => `task:${task}`;

/** Returns undefined if the task is running, in this process or another. */
export const acquireTaskLease = (
  ctx: Ctx,
  name: string,
  signal?: AbortSignal,
): Promise<Lease | undefined> =>
  acquireLease(ctx, leaseName(name), { seconds: ctx.config.TAKEOVER_SECONDS, signal });

export const isTaskLeased = (ctx: Ctx, name: string): Promise<boolean> =>
  isLeased(ctx, leaseName(name));

/** A run whose end is not yet in the task's record. */
export interface EndedRun {
  name: string;
  startedAt: number;
  finishedAt: number;
  failure: Failure | undefined;
}

/** Records the start of a run, and runs the task, for the holder of its lease. */
export async function runWithLease(
  ctx: Ctx,
  task: Task,
  tick: number,
  lease: Lease,
): Promise<EndedRun> {
  const { name } = task;
  const startedAt = Date.now();
  await execute(
    ctx,
    `update _bothy_tasks
     set tick = ?, requested = 0, started_at = ?, finished_at = null, error = null where name = ?`,
    [tick, startedAt, name],
  );

  const duration = ctx.metrics.histogram("bothy_task_duration_seconds", "Runs of tasks", [
    "task",
    "outcome",
  ]);
  const stopTimer = duration.startTimer({ task: name });
  const { overdue } = shutdownOf(ctx);
  const failure = await runUntilAborted(overdue, () =>
    task.run(ctx, { signal: AbortSignal.any([lease.signal, overdue]) }),
  );
  stopTimer({ outcome: failure ? "failed" : "done" });
  return { name, startedAt, finishedAt: Date.now(), failure };
}

/** Records the end of a run, unless a process that took the task over has started another. */
export async function recordEnd(ctx: Ctx, run: EndedRun): Promise<void> {
  const { name, startedAt, finishedAt, failure } = run;
  await execute(
    ctx,
    "update _bothy_tasks set finished_at = ?, error = ? where name = ? and started_at = ?",
    [finishedAt, failure ? failureText(failure) : null, name, startedAt],
  );
}
