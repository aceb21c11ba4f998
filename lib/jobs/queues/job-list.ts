// What the dashboard and the metrics show of jobs and queues.

import { decodeJson } from "../../db/documents/json.ts";
import { commaSeparated, composeSql, param, type Statement } from "../../db/engines/statement.ts";
import { query } from "../../db/store/sql.ts";
import type { Ctx } from "../../system/system.ts";
import { queuesOf } from "../features.ts";
import { type JobRow, type JobState, jobStates } from "./job-table.ts";

export interface JobStatus {
  id: number;
  queue: string;
  state: JobState;
  /** The job's `state_at`, whose meaning depends on the state: see job-table.ts. */
  time: Date;
  createdAt: Date;
  priority: number;
  key: string | undefined;
  attempts: number;
  /** From the last attempt that did not end well. */
  error: string | undefined;
  input: unknown;
}

export interface JobFilter {
  state: JobState;
  queue?: string;
  /** The `next` of the page before. Anything else gives the first page. */
  after?: string;
  limit?: number;
}

const defaultPageSize = 50;

/** The `state_at` and id of a page's last job, as in "1766212329000_42". */
const cursorPattern = /^(-?\d{1,16})_(\d{1,15})$/;

const toJobStatus = (row: JobRow): JobStatus => ({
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
});

/**
 * Returns a page of the jobs in one state: newest first if they have ended, and otherwise soonest
 * first. A late page costs no more than the first.
 */
export async function listJobs(
  ctx: Ctx,
  { state, queue, after = "", limit = defaultPageSize }: JobFilter,
): Promise<{ jobs: JobStatus[]; next: string | undefined }> {
  const newestFirst = state === "done" || state === "failed";
  const conditions = ["state = ?"];
  const params: (string | number)[] = [state];
  if (queue !== undefined) {
    conditions.push("queue = ?");
    params.push(queue);
  }
  const cursor = cursorPattern.exec(after);
  if (cursor) {
    conditions.push(`(state_at, id) ${newestFirst ? "<" : ">"} (?, ?)`);
    params.push(Number(cursor[1]), Number(cursor[2]));
  }

  // One row beyond the limit tells whether there is a next page.
  const order = newestFirst ? "desc" : "asc";
  const rows = await query<JobRow>(
    ctx,
    `select * from _bothy_jobs where ${conditions.join(" and ")}
     order by state_at ${order}, id ${order} limit ?`,
    [...params, limit + 1],
  );

  const last = rows.length > limit ? rows[limit - 1] : undefined;
  const jobs = rows.slice(0, limit).map(toJobStatus);
  return { jobs, next: last && `${last.state_at}_${last.id}` };
}

/** Counting stops here, so that it stays quick however many jobs there are. */
export const mostCounted = 10_000;

export interface QueueStatus {
  name: string;
  /** Whether a feature lists the queue. Jobs of a queue that no process knows wait for ever. */
  known: boolean;
  counts: Record<JobState, number>;
}

/**
 * Returns the name of each queue that has jobs. It hops along the index from name to name, where
 * `distinct` would read every row.
 */
async function storedQueueNames(ctx: Ctx, after = ""): Promise<string[]> {
  const sql = "select min(queue) as name from _bothy_jobs where queue > ?";
  const [row] = await query<{ name: string | null }>(ctx, sql, [after]);
  if (!row?.name) return [];
  return [row.name, ...(await storedQueueNames(ctx, row.name))];
}

/** A column that counts a queue's jobs in one state. */
const countColumn = (queue: string, state: JobState): Statement =>
  composeSql`(select count(*) from (select 1 from _bothy_jobs
    where queue = ${param(queue)} and state = '${state}'
    order by state_at limit ${String(mostCounted)}) as jobs) as ${state}`;

/** The features' queues, then any others that have jobs. */
export async function listQueues(ctx: Ctx): Promise<QueueStatus[]> {
  const knownNames = queuesOf(ctx).map(({ name }) => name);
  const names = new Set([...knownNames, ...(await storedQueueNames(ctx))]);

  const queues: QueueStatus[] = [];
  for (const name of names) {
    const columns = jobStates.map((state) => countColumn(name, state));
    const { sql, params } = composeSql`select ${commaSeparated(columns)}`;
    const [row] = await query(ctx, sql, params);
    queues.push({ name, known: knownNames.includes(name), counts: row as QueueStatus["counts"] });
  }
  return queues;
}
