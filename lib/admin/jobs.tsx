// The page /admin/jobs: each queue's counts, and a list of the jobs in one state.
import { z } from "zod";
import type { Markup } from "../html/markup.ts";
import { queuesOf } from "../jobs/features.ts";
import {
  type JobStatus,
  listJobs,
  listQueues,
  mostCounted,
  type QueueStatus,
} from "../jobs/queues/job-list.ts";
import { type JobState, jobStates } from "../jobs/queues/job-table.ts";
import { retryJob } from "../jobs/queues/retry-job.ts";
import { capitalise } from "../schema/capitalise.ts";
import type { Ctx } from "../system/system.ts";
import { get, post } from "../web/routing/route-builders.ts";
import type { Route } from "../web/routing/route-types.ts";
import { adminView } from "./access.ts";
import { redirectWithOutcome } from "./button-outcome.ts";
import { ErrorTrace, formatCappedCount, RelativeTime } from "./format.tsx";
import { Page } from "./layout.tsx";
import { withQuery } from "./urls.ts";
import { partOf, valueText } from "./values.tsx";
import { Badge, CardList, Pager, PostButton, Table } from "./widgets.tsx";

const path = "/admin/jobs";
const pageSize = 25;
const maxInputLength = 300;
/** Jobs are not in the log, so only a timer can keep their view up to date. */
const refreshSeconds = 1;

/** The query string, which says which jobs to list. Its bounds only keep out absurd input. */
const jobsQuery = z.object({
  state: z.enum(jobStates).default("failed"),
  queue: z.string().max(200).optional(),
  from: z.string().max(40).optional(),
});
type JobsQuery = z.output<typeof jobsQuery>;

/** Failures first, where a narrow screen shows them. */
const stateColumns = jobStates.toReversed();

/** What a job's time means in each state, and the text of its button if it can be run at once. */
const stateLabels: Record<JobState, { time: string; button?: string }> = {
  scheduled: { time: "Due", button: "Run now" },
  ready: { time: "Due" },
  running: { time: "Claim ends" },
  done: { time: "Ended" },
  failed: { time: "Ended", button: "Retry" },
};

function JobItem({ ctx, job, query }: { ctx: Ctx; job: JobStatus; query: JobsQuery }): Markup {
  const { id, queue, state, time, attempts, error, input } = job;
  const schema = queuesOf(ctx).find(({ name }) => name === queue)?.options.input;
  const labels = stateLabels[state];
  return (
    <li id={`job-${id}`}>
      <div class="line">
        <h3>
          {queue} #{id}
        </h3>
        <small>
          {labels.time} <RelativeTime time={time} /> · {attempts}{" "}
          {attempts === 1 ? "attempt" : "attempts"}
        </small>
        {labels.button && (
          <PostButton
            url={withQuery(`${path}/${id}/retry`, query)}
            label={labels.button}
            about={`job ${id}`}
          />
        )}
      </div>
      {input !== undefined && (
        <code class="soft">{valueText(partOf(input, schema), maxInputLength)}</code>
      )}
      {error && <ErrorTrace text={error} />}
    </li>
  );
}

/** Shows a queue's count in each state, as a link to those jobs. */
function QueueRow({ queue, query }: { queue: QueueStatus; query: JobsQuery }): Markup {
  const { name, known, counts } = queue;
  const isQueueListed = query.queue === undefined || query.queue === name;

  function countCell(state: JobState): Markup {
    const count = formatCappedCount(counts[state], mostCounted);
    return (
      <td>
        <a
          href={withQuery(path, { state, queue: name })}
          aria-label={`${count} ${state} in ${name}`}
          aria-current={isQueueListed && state === query.state ? "true" : undefined}
        >
          {count}
        </a>
      </td>
    );
  }

  return (
    <tr>
      <td>
        {name} {!known && <Badge tone="warn">in no feature</Badge>}
      </td>
      {stateColumns.map(countCell)}
    </tr>
  );
}

async function renderJobs(ctx: Ctx, query: JobsQuery): Promise<Markup> {
  const queues = await listQueues(ctx);
  if (queues.length === 0) return <p class="card empty">No feature has a queue.</p>;

  const { state, queue, from } = query;
  const { jobs, next } = await listJobs(ctx, { state, queue, after: from, limit: pageSize });
  return (
    <div class="stack">
      <Table label="Queues" columns={["Queue", ...stateColumns.map(capitalise)]}>
        {queues.map((status) => (
          <QueueRow queue={status} query={query} />
        ))}
      </Table>
      <h2>
        {capitalise(state)} jobs{queue !== undefined && ` in ${queue}`}
      </h2>
      <CardList empty="There are none.">
        {jobs.map((job) => (
          <JobItem ctx={ctx} job={job} query={query} />
        ))}
      </CardList>
      <Pager path={path} query={{ state, queue }} from={from} next={next} />
    </div>
  );
}

const Jobs = adminView("jobs", renderJobs, refreshSeconds);

export const jobRoutes: Route[] = [
  get("/jobs", { query: jobsQuery }, (ctx) => (
    <Page section="Jobs">
      <Jobs {...ctx.query} />
    </Page>
  )),
  post("/jobs/:id/retry", { params: z.object({ id: z.int() }), query: jobsQuery }, (ctx) =>
    redirectWithOutcome(
      ctx,
      retryJob(ctx, ctx.params.id),
      `Job ${ctx.params.id} is ready to run.`,
      withQuery(path, ctx.query),
    ),
  ),
];
