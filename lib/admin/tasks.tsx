// The page /admin/tasks: the scheduled tasks, and how far behind each durable listener is.
import { z } from "zod";
import type { Child, Markup } from "../html/markup.ts";
import { type DurableStatus, listDurables } from "../jobs/listeners/durable.ts";
import { requestTask } from "../jobs/tasks/on-demand.ts";
import { listTasks, type TaskStatus } from "../jobs/tasks/task-list.ts";
import type { Ctx } from "../system/system.ts";
import { get, post } from "../web/routing/route-builders.ts";
import type { Route } from "../web/routing/route-types.ts";
import { adminView } from "./access.ts";
import { redirectWithOutcome } from "./button-outcome.ts";
import { ErrorTrace, formatDuration, RelativeTime } from "./format.tsx";
import { Page } from "./layout.tsx";
import { withQuery } from "./urls.ts";
import { Badge, CardList, PostButton } from "./widgets.tsx";

/** Tasks are not in the log, so only a timer can keep their view up to date. */
const refreshSeconds = 1;

function TaskBadge({ running, requested, lastRun }: TaskStatus): Child {
  if (running) return <Badge tone="warn">running</Badge>;
  if (requested) return <Badge tone="warn">waiting for a worker</Badge>;
  if (!lastRun) return undefined;
  if (lastRun.error !== undefined) return <Badge tone="bad">failed</Badge>;
  return <Badge tone="good">done</Badge>;
}

function TaskItem(task: TaskStatus): Markup {
  const { name, schedule, lastRun, nextRun } = task;
  const runMs = lastRun?.finishedAt && lastRun.finishedAt.getTime() - lastRun.startedAt.getTime();
  return (
    <li>
      <div class="line">
        <h3>{name}</h3>
        <TaskBadge {...task} />
        <PostButton url={withQuery("/admin/tasks/run", { name })} label="Run now" about={name} />
      </div>
      <code>{schedule}</code>
      <small>
        Last run {lastRun ? <RelativeTime time={lastRun.startedAt} /> : "never"}
        {runMs !== undefined && `, for ${formatDuration(runMs)}`} · Next run{" "}
        {nextRun ? <RelativeTime time={nextRun} /> : "never"}
      </small>
      {lastRun?.error && <ErrorTrace text={lastRun.error} />}
    </li>
  );
}

const DurableItem = ({ name, known, waitingSince }: DurableStatus): Markup => (
  <li>
    <div class="line">
      <h3>{name}</h3>
      {waitingSince ? (
        <Badge tone="warn">
          {formatDuration(Math.max(0, Date.now() - waitingSince.getTime()))} behind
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

const renderTasks = async (ctx: Ctx): Promise<Markup> => (
  <div class="stack">
    <h2>Scheduled</h2>
    <CardList empty="No feature has a task.">{(await listTasks(ctx)).map(TaskItem)}</CardList>
    <h2>Durable listeners</h2>
    <CardList empty="No feature has a durable listener.">
      {(await listDurables(ctx)).map(DurableItem)}
    </CardList>
  </div>
);

const Tasks = adminView("tasks", renderTasks, refreshSeconds);

export const taskRoutes: Route[] = [
  get("/tasks", () => (
    <Page section="Tasks">
      <Tasks />
    </Page>
  )),
  post("/tasks/run", { query: z.object({ name: z.string() }) }, (ctx) =>
    redirectWithOutcome(
      ctx,
      requestTask(ctx, ctx.query.name),
      `Asked for a run of ${ctx.query.name}.`,
      "/admin/tasks",
    ),
  ),
];
