import { z } from "zod";
import type { Markup } from "../html/markup.ts";
import { queuesOf } from "../jobs/features.ts";
import { type JobStatus, listJobs, listQueues, mostCounted } from "../jobs/queues/job-list.ts";
import { jobStates } from "../jobs/queues/job-table.ts";
import { retryJob } from "../jobs/queues/retry-job.ts";
import { capitalise } from "../schema/capitalise.ts";
import type { Ctx } from "../system/system.ts";
import { get, post } from "../web/routing/route-builders.ts";
import type { Route } from "../web/routing/route-types.ts";
import { adminView } from "./access.ts";
import { act } from "./button-outcome.ts";
import { capped, Trace, When } from "./format.tsx";
import { Action, Badge, Page, Pager, Rows, Table, withQuery } from "./layout.tsx";
import { partOf, valueText } from "./values.tsx";

const path = "/admin/jobs";
const filter = z.object({
  state: z.enum(jobStates).default("failed"),
  queue: z.string().max(200).optional(),
  from: z.string().max(40).optional(),
});
type Filter = z.output<typeof filter>;

/** Failures first, where a narrow screen shows them. */
const columns = jobStates.toReversed();
const timeLabels = {
  scheduled: "Due",
  ready: "Due",
  running: "Claim ends",
  done: "Ended",
  failed: "Ended",
};
const buttons: Partial<Record<Filter["state"], string>> = { failed: "Retry", scheduled: "Run now" };

function Job({ ctx, job, shown }: { ctx: Ctx; job: JobStatus; shown: Filter }): Markup {
  const { id, queue, state, time, attempts, error, input } = job;
  const schema = queuesOf(ctx).find(({ name }) => name === queue)?.options.input;
  const button = buttons[state];
  return (
    <li id={`job-${id}`}>
      <div class="line">
        <h3>
          {queue} #{id}
        </h3>
        <small>
          {timeLabels[state]} <When time={time} /> · {attempts}{" "}
          {attempts === 1 ? "attempt" : "attempts"}
        </small>
        {button && (
          <Action
            url={withQuery(`${path}/${id}/retry`, shown)}
            label={button}
            about={`job ${id}`}
          />
        )}
      </div>
      {input !== undefined && <code class="soft">{valueText(partOf(input, schema), 300)}</code>}
      {error && <Trace text={error} />}
    </li>
  );
}

const Jobs = adminView(
  "jobs",
  async (ctx, shown: Filter) => {
    const { state, queue, from } = shown;
    const queues = await listQueues(ctx);
    if (queues.length === 0) return <p class="card empty">No feature has a queue.</p>;
    const { jobs, next } = await listJobs(ctx, { state, queue, after: from, limit: 25 });
    return (
      <div class="stack">
        <Table label="Queues" columns={["Queue", ...columns.map(capitalise)]}>
          {queues.map(({ name, known, counts }) => (
            <tr>
              <td>
                {name} {!known && <Badge tone="warn">in no feature</Badge>}
              </td>
              {columns.map((each) => (
                <td>
                  <a
                    href={withQuery(path, { state: each, queue: name })}
                    aria-label={`${capped(counts[each], mostCounted)} ${each} in ${name}`}
                    aria-current={each === state && (queue ?? name) === name ? "true" : undefined}
                  >
                    {capped(counts[each], mostCounted)}
                  </a>
                </td>
              ))}
            </tr>
          ))}
        </Table>
        <h2>
          {capitalise(state)} jobs{queue !== undefined && ` in ${queue}`}
        </h2>
        <Rows empty="There are none.">
          {jobs.map((job) => (
            <Job ctx={ctx} job={job} shown={shown} />
          ))}
        </Rows>
        <Pager path={path} query={{ state, queue }} from={from} next={next} />
      </div>
    );
  },
  1,
);

export const jobRoutes: Route[] = [
  get("/jobs", { query: filter }, (ctx) => (
    <Page section="Jobs">
      <Jobs {...ctx.query} />
    </Page>
  )),
  post("/jobs/:id/retry", { params: z.object({ id: z.int() }), query: filter }, (ctx) =>
    act(
      ctx,
      retryJob(ctx, ctx.params.id),
      `Job ${ctx.params.id} is ready to run.`,
      withQuery(path, ctx.query),
    ),
  ),
];
