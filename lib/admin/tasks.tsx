import { z } from "zod";
import type { Child, Markup } from "../html/markup.ts";
import { type DurableStatus, listDurables } from "../jobs/listeners/durable.ts";
import { requestTask } from "../jobs/tasks/on-demand.ts";
import { listTasks, type TaskStatus } from "../jobs/tasks/task-list.ts";
import { get, post } from "../web/routing/route-builders.ts";
import type { Route } from "../web/routing/route-types.ts";
import { adminView } from "./access.ts";
import { act } from "./button-outcome.ts";
import { duration, Trace, When } from "./format.tsx";
import { Action, Badge, Page, Rows, withQuery } from "./layout.tsx";

function TaskState({ running, requested, lastRun }: TaskStatus): Child {
  if (running || requested)
    return <Badge tone="warn">{running ? "running" : "waiting for a worker"}</Badge>;
  return (
    lastRun &&
    (lastRun.error === undefined ? (
      <Badge tone="good">done</Badge>
    ) : (
      <Badge tone="bad">failed</Badge>
    ))
  );
}

function Task(task: TaskStatus): Markup {
  const { name, schedule, lastRun, nextRun } = task;
  return (
    <li>
      <div class="line">
        <h3>{name}</h3>
        <TaskState {...task} />
        <Action url={withQuery("/admin/tasks/run", { name })} label="Run now" about={name} />
      </div>
      <code>{schedule}</code>
      <small>
        Last run {lastRun ? <When time={lastRun.startedAt} /> : "never"}
        {lastRun?.finishedAt &&
          `, for ${duration(lastRun.finishedAt.getTime() - lastRun.startedAt.getTime())}`}{" "}
        · Next run {nextRun ? <When time={nextRun} /> : "never"}
      </small>
      {lastRun?.error && <Trace text={lastRun.error} />}
    </li>
  );
}

const Listener = ({ name, known, waitingSince }: DurableStatus): Markup => (
  <li>
    <div class="line">
      <h3>{name}</h3>
      {waitingSince ? (
        <Badge tone="warn">
          {duration(Math.max(0, Date.now() - waitingSince.getTime()))} behind
        </Badge>
      ) : (
        <Badge tone="good">caught up</Badge>
      )}
    </div>
    {!known && (
      <small>
        No feature has it, and it keeps the log from being pruned. Remove it with forgetDurable.
      </small>
    )}
  </li>
);

// Tasks and jobs are not in the log, so their views go by the clock.
const Tasks = adminView(
  "tasks",
  async (ctx) => (
    <div class="stack">
      <h2>Scheduled</h2>
      <Rows empty="No feature has a task.">{(await listTasks(ctx)).map(Task)}</Rows>
      <h2>Durable listeners</h2>
      <Rows empty="No feature has a durable listener.">
        {(await listDurables(ctx)).map(Listener)}
      </Rows>
    </div>
  ),
  1,
);

export const taskRoutes: Route[] = [
  get("/tasks", () => (
    <Page section="Tasks">
      <Tasks />
    </Page>
  )),
  post("/tasks/run", { query: z.object({ name: z.string() }) }, (ctx) =>
    act(
      ctx,
      requestTask(ctx, ctx.query.name),
      `Asked for a run of ${ctx.query.name}.`,
      "/admin/tasks",
    ),
  ),
];
