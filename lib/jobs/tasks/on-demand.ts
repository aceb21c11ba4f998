// The two ways to run a task outside its schedule.

import { unrestricted } from "../../db/rules/restrict.ts";
import { write } from "../../db/store/sql.ts";
import { BothyError } from "../../schema/error.ts";
import { didYouMean } from "../../schema/suggest.ts";
import type { Ctx } from "../../system/system.ts";
import { type Task, tasksOf } from "../features.ts";
import {
  acquireTaskLease,
  ensureTaskRecord,
  recordEnd,
  runWithLease,
  tasksChannel,
} from "./task-record.ts";

function requireTask(ctx: Ctx, name: string): Task {
  const tasks = tasksOf(ctx);
  const found = tasks.find((task) => task.name === name);
  if (found) return found;

  const names = tasks.map((task) => task.name);
  const message = `No feature has a task named ${JSON.stringify(name)}.${didYouMean(name, names)}`;
  throw new BothyError("E_TASK_UNKNOWN", message, { status: 404 });
}

/**
 * Runs a task now, in this process, and throws what it throws. For tests, scripts and the REPL.
 *
 * @example await runTask(app, "weekly-digest");
 */
export async function runTask(ctx: Ctx, name: string): Promise<void> {
  const task = requireTask(ctx, name);
  const lease = await acquireTaskLease(ctx, name);
  if (!lease) {
    const message =
      `The task ${JSON.stringify(name)} is running, and runs never overlap. ` +
      "Try again when it has ended.";
    throw new BothyError("E_TASK_RUNNING", message, { status: 409 });
  }

  try {
    const { tick } = await ensureTaskRecord(ctx, name);
    const run = await runWithLease(unrestricted(ctx), task, tick, lease);
    await recordEnd(ctx, run);
    if (run.failure) throw run.failure.err;
  } finally {
    await lease.release();
  }
}

/**
 * Asks a worker to run a task as soon as the task is not running. It works in any process, and
 * does not wait for the run.
 */
export async function requestTask(ctx: Ctx, name: string): Promise<void> {
  requireTask(ctx, name);
  await ensureTaskRecord(ctx, name);
  await write(ctx, async (writer) => {
    await writer.run("update _bothy_tasks set requested = 1 where name = ?", [name]);
    writer.publish(tasksChannel, name);
  });
}
