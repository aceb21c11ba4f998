import { acquireLease, isLeased, type Lease } from "../../db/store/lease.ts";
import { execute, query, write } from "../../db/store/sql.ts";
import { BothyError } from "../../schema/error.ts";
import { didYouMean } from "../../schema/suggest.ts";
import type { Ctx } from "../../system/system.ts";
import { type Task, tasksOf } from "../features.ts";
import { attempt, errorText, type Failure } from "../runners/failure.ts";
import { shutdownOf } from "../runners/shutdown.ts";
import { describeTiming, nextTick } from "./schedule.ts";

export const tasksChannel = "bothy:tasks";

export interface TaskRecord {
  /** The last tick that was run, or at first the time when the task was first seen. */
  tick: number;
  requested: number;
  startedAt: number | null;
  /** Null during a run, and after one that its process did not outlive. */
  finishedAt: number | null;
  error: string | null;
}

async function readRecord(ctx: Ctx, name: string): Promise<TaskRecord | undefined> {
  const columns = `tick, requested, started_at as "startedAt", finished_at as "finishedAt", error`;
  return (
    await query<TaskRecord>(ctx, `select ${columns} from _bothy_tasks where name = ?`, [name])
  )[0];
}

export async function openRecord(ctx: Ctx, name: string): Promise<TaskRecord> {
  const record = await readRecord(ctx, name);
  if (record) return record;
  await execute(ctx, "insert into _bothy_tasks (name, tick) values (?, ?) on conflict do nothing", [
    name,
    Date.now(),
  ]);
  return openRecord(ctx, name);
}

export const acquireTask = (ctx: Ctx, name: string): Promise<Lease | undefined> =>
  acquireLease(ctx, `task:${name}`, { seconds: ctx.config.TAKEOVER_SECONDS });

/** Runs a task for the holder of its lease, and records the run. Answers with what it threw, if it threw. */
export async function recordRun(
  ctx: Ctx,
  task: Task,
  tick: number,
  lease: Lease,
): Promise<Failure | undefined> {
  const { name } = task;
  const start =
    "update _bothy_tasks set tick = ?, requested = 0, started_at = ?, finished_at = null, error = null";
  await execute(ctx, `${start} where name = ?`, [tick, Date.now(), name]);
  const duration = ctx.metrics.histogram("bothy_task_duration_seconds", "Runs of tasks", [
    "task",
    "outcome",
  ]);
  const stopTimer = duration.startTimer({ task: name });
  const { overdue } = shutdownOf(ctx);
  const failure = await attempt(overdue, () =>
    task.run(ctx, { signal: AbortSignal.any([lease.signal, overdue]) }),
  );
  stopTimer({ outcome: failure ? "failed" : "done" });
  const error = failure ? errorText(failure) : null;
  await execute(ctx, "update _bothy_tasks set finished_at = ?, error = ? where name = ?", [
    Date.now(),
    error,
    name,
  ]);
  return failure;
}

function taskNamed(ctx: Ctx, name: string): Task {
  const tasks = tasksOf(ctx);
  const task = tasks.find((it) => it.name === name);
  if (task) return task;
  const hint = didYouMean(
    name,
    tasks.map((it) => it.name),
  );
  throw new BothyError(
    "E_TASK_UNKNOWN",
    `No feature has a task named ${JSON.stringify(name)}.${hint}`,
    {
      status: 404,
    },
  );
}

/**
 * Runs a task now, in this process, and throws what it throws. For tests, scripts and the REPL.
 *
 * @example await runTask(app, "weekly-digest");
 */
export async function runTask(ctx: Ctx, name: string): Promise<void> {
  const task = taskNamed(ctx, name);
  const lease = await acquireTask(ctx, name);
  if (!lease) {
    const message = `The task ${JSON.stringify(name)} is running, and runs never overlap. Try again when it has ended.`;
    throw new BothyError("E_TASK_RUNNING", message, { status: 409 });
  }
  try {
    const { tick } = await openRecord(ctx, name);
    const failure = await recordRun(ctx, task, tick, lease);
    if (failure) throw failure.err;
  } finally {
    await lease.release();
  }
}

/** Asks a worker to run a task as soon as it is not running. Works in any process, and does not wait for the run. */
export async function requestTask(ctx: Ctx, name: string): Promise<void> {
  taskNamed(ctx, name);
  await openRecord(ctx, name);
  await write(ctx, async (w) => {
    await w.run("update _bothy_tasks set requested = 1 where name = ?", [name]);
    w.publish(tasksChannel, name);
  });
}

export interface TaskStatus {
  name: string;
  schedule: string;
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
    // The worker logs a schedule that throws.
    return undefined;
  }
}

async function statusOf(ctx: Ctx, task: Task): Promise<TaskStatus> {
  const { tick, requested, startedAt, finishedAt, error } =
    (await readRecord(ctx, task.name)) ?? {};
  const unfinished = Boolean(startedAt && !finishedAt);
  const running = unfinished && (await isLeased(ctx, `task:${task.name}`));
  const problem =
    unfinished && !running ? "The process ended during this run." : (error ?? undefined);
  return {
    name: task.name,
    schedule: describeTiming(task),
    requested: requested === 1,
    running,
    lastRun: startedAt
      ? {
          startedAt: new Date(startedAt),
          finishedAt: finishedAt ? new Date(finishedAt) : undefined,
          error: problem,
        }
      : undefined,
    nextRun: nextRunOf(task, tick),
  };
}

/** The features' tasks. The answer is the same in any process. */
export const listTasks = (ctx: Ctx): Promise<TaskStatus[]> =>
  Promise.all(tasksOf(ctx).map((it) => statusOf(ctx, it)));
