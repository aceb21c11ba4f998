import { decodeJson } from "../../db/documents/json.ts";
import { query, write } from "../../db/store/sql.ts";
import { BothyError } from "../../schema/error.ts";
import type { Ctx } from "../../system/system.ts";
import { queuesOf } from "../features.ts";
import { announce, holderOfKey, type JobState, jobStates } from "./job-table.ts";

export interface JobStatus {
  id: number;
  queue: string;
  state: JobState;
  /** When a scheduled job is due, a ready one became due, a running one may be taken over, and the others ended. */
  time: Date;
  createdAt: Date;
  priority: number;
  key: string | undefined;
  attempts: number;
  /** From the last attempt that did not end well. */
  error: string | undefined;
  input: unknown;
}

type Row = Pick<JobStatus, "id" | "queue" | "state" | "priority" | "attempts"> & {
  state_at: number;
  created_at: number;
  job_key: string | null;
  error: string | null;
  input: string;
};

export interface JobFilter {
  state: JobState;
  queue?: string;
  /** The `next` of the page before. Anything else gives the first page. */
  after?: string;
  limit?: number;
}

/** A page of jobs: those that have ended newest first, the others soonest first. Any page costs the same. */
export async function listJobs(
  ctx: Ctx,
  filter: JobFilter,
): Promise<{ jobs: JobStatus[]; next: string | undefined }> {
  const { state, queue, after = "", limit = 50 } = filter;
  const [order, beyond] = state === "done" || state === "failed" ? ["desc", "<"] : ["asc", ">"];
  const cursor = /^(-?\d{1,16})_(\d{1,15})$/.exec(after)?.slice(1).map(Number) ?? [];
  const rows = await query<Row>(
    ctx,
    `select * from _bothy_jobs where state = ? ${queue === undefined ? "" : "and queue = ?"}
     ${cursor.length === 0 ? "" : `and (state_at, id) ${beyond} (?, ?)`}
     order by state_at ${order}, id ${order} limit ?`,
    [state, ...(queue === undefined ? [] : [queue]), ...cursor, limit + 1],
  );
  const last = rows.length > limit ? rows[limit - 1] : undefined;
  const jobs = rows.slice(0, limit).map((row) => ({
    id: row.id,
    queue: row.queue,
    state: row.state,
    time: new Date(row.state_at),
    createdAt: new Date(row.created_at),
    priority: row.priority,
    key: row.job_key ?? undefined,
    attempts: row.attempts,
    error: row.error ?? undefined,
    input: decodeJson(row.input),
  }));
  return { jobs, next: last && `${last.state_at}_${last.id}` };
}

/** Counting stops here, so that it stays quick however many jobs there are. */
export const mostCounted = 10_000;

export interface QueueStatus {
  name: string;
  /** Whether the features have it. Jobs of a queue that no process knows wait for ever. */
  known: boolean;
  counts: Record<JobState, number>;
}

/** Hops along the index from name to name, where `distinct` would read every row. */
async function storedQueues(ctx: Ctx, after = ""): Promise<string[]> {
  const sql = "select min(queue) as name from _bothy_jobs where queue > ?";
  const name = (await query<{ name: string | null }>(ctx, sql, [after]))[0]?.name;
  return name ? [name, ...(await storedQueues(ctx, name))] : [];
}

const countOf = (state: JobState): string =>
  `(select count(*) from (select 1 from _bothy_jobs where queue = ? and state = '${state}'
    order by state_at limit ${mostCounted}) as jobs) as ${state}`;

/** The features' queues, then any others that have jobs. */
export async function listQueues(ctx: Ctx): Promise<QueueStatus[]> {
  const known = queuesOf(ctx).map(({ name }) => name);
  const queues: QueueStatus[] = [];
  for (const name of new Set([...known, ...(await storedQueues(ctx))])) {
    const [counts] = await query(
      ctx,
      `select ${jobStates.map(countOf)}`,
      Array(jobStates.length).fill(name),
    );
    queues.push({ name, known: known.includes(name), counts: counts as QueueStatus["counts"] });
  }
  return queues;
}

/**
 * Runs a failed job again, with all of its queue's retries. A scheduled job is made due at once.
 *
 * @example await retryJob(ctx, 42);
 */
export async function retryJob(ctx: Ctx, id: number): Promise<void> {
  await write(ctx, async (w) => {
    const [job] = Number.isSafeInteger(id)
      ? await w.all<Row>("select * from _bothy_jobs where id = ?", [id])
      : [];
    if (!job)
      throw new BothyError("E_JOB_UNKNOWN", `There is no job ${id}. It may have been pruned.`, {
        status: 404,
      });
    if (job.state !== "failed" && job.state !== "scheduled") {
      const message = `Job ${id} is ${job.state}, and only a failed or scheduled job can be retried.`;
      throw new BothyError("E_JOB_STATE", message, { status: 409 });
    }
    const holder = await holderOfKey(w, job.queue, job.job_key ?? undefined);
    if (holder !== undefined && holder !== id) {
      const message = `Job ${id} cannot be retried while job ${holder}, which has the same key, is unfinished.`;
      throw new BothyError("E_JOB_STATE", message, { status: 409 });
    }
    const afresh = job.state === "failed" ? ", attempts = 0, failures = 0" : "";
    await w.run(`update _bothy_jobs set state = 'ready', state_at = ?${afresh} where id = ?`, [
      Date.now(),
      id,
    ]);
    announce(w, job.queue);
  });
}
