// The table `_bothy_jobs`, which is declared in db/store/library-tables.ts.
//
// A job is `scheduled` until it is due, `ready` until it is claimed, `running`, and in the end
// `done` or `failed`. The first two are separate so that a claim never steps over jobs not yet due.
//
// `state_at` is when a scheduled job is due, when a ready job became due, when the claim on a
// running job expires, or when a done or failed job ended. `attempts` counts the starts of a job,
// and `failures` the attempts that threw. Its other attempts were lost with their process.

import type { Connection } from "../../db/engines/engine.ts";
import { composeSql, param, type Statement } from "../../db/engines/statement.ts";
import { query } from "../../db/store/sql.ts";
import type { Writer } from "../../db/store/store.ts";
import type { Ctx } from "../../system/system.ts";

export const jobStates = ["scheduled", "ready", "running", "done", "failed"] as const;
export type JobState = (typeof jobStates)[number];

export interface JobRow {
  id: number;
  queue: string;
  state: JobState;
  state_at: number;
  priority: number;
  job_key: string | null;
  attempts: number;
  created_at: number;
  error: string | null;
  input: string;
}

/** The channel on the bus whose payload is the name of a queue that has work. */
export const jobsChannel = "bothy:jobs";

const announcedQueues = new WeakMap<Writer, Set<string>>();

/** Wakes the queue's runners after the commit. One message does for a transaction of many jobs. */
export function announceWork(writer: Writer, queue: string): void {
  const queues = announcedQueues.get(writer) ?? new Set();
  if (queues.has(queue)) return;
  queues.add(queue);
  announcedQueues.set(writer, queues);
  writer.publish(jobsChannel, queue);
}

/** The same condition as in the unique index `_bothy_jobs_key`, so that queries can use it. */
const holdsKey = "job_key is not null and state in ('scheduled', 'ready', 'running')";

/** Returns the id of the queue's unfinished job that has this key, if there is such a job. */
export async function holderOfKey(
  writer: Writer,
  queue: string,
  key: string | undefined,
): Promise<number | undefined> {
  if (key === undefined) return undefined;
  const sql = `select id from _bothy_jobs where queue = ? and job_key = ? and ${holdsKey}`;
  const [holder] = await writer.all<{ id: number }>(sql, [queue, key]);
  return holder?.id;
}

interface NewJob {
  queue: string;
  /** JSON from `encodeJson`. */
  input: string;
  dueAt: number;
  priority: number;
  key: string | undefined;
}

/** Adds a job, unless an unfinished job has its key. Returns the id of the one or the other. */
export async function insertJob(
  writer: Writer,
  { queue, input, dueAt, priority, key }: NewJob,
): Promise<{ id: number; duplicate: boolean }> {
  const holder = await holderOfKey(writer, queue, key);
  if (holder !== undefined) return { id: holder, duplicate: true };

  const now = Date.now();
  const state = dueAt > now ? "scheduled" : "ready";
  const job = { id: Number.NaN, duplicate: false };
  async function insert(connection: Connection): Promise<void> {
    const [row] = await connection.all<{ id: number }>(
      `insert into _bothy_jobs (queue, state, state_at, priority, job_key, created_at, input)
       values (?, ?, ?, ?, ?, ?, ?) returning id`,
      [queue, state, dueAt, priority, key ?? null, now, input],
    );
    job.id = (row as { id: number }).id;
  }
  // Nothing looks at the id before the commit, by when a batch has filled it in.
  if (writer.batch) writer.batch.defer(insert);
  else await insert(writer);
  announceWork(writer, queue);
  return job;
}

/**
 * What a runner needs to know of its queue to tell whether it has anything to do. Each time is the
 * earliest `state_at` among the jobs in that state, or null if there are none.
 */
export interface QueueSummary {
  /** How many jobs are running, in all processes together. */
  running: number;
  readyAt: number | null;
  scheduledAt: number | null;
  runningAt: number | null;
}

export async function readQueueSummary(
  connection: Connection,
  queue: string,
): Promise<QueueSummary> {
  const jobsIn = (state: JobState): Statement =>
    composeSql`from _bothy_jobs where queue = ${param(queue)} and state = '${state}'`;
  const earliest = (state: JobState): Statement =>
    composeSql`(select min(state_at) ${jobsIn(state)}) as "${state}At"`;

  const { sql, params } = composeSql`select ${earliest("ready")}, ${earliest("scheduled")},
    ${earliest("running")}, (select count(*) ${jobsIn("running")}) as running`;
  const [summary] = await connection.all<QueueSummary>(sql, params);
  return summary as QueueSummary;
}

/** Returns 0 if there are no jobs. */
export async function newestJobId(ctx: Ctx): Promise<number> {
  const [row] = await query<{ id: number | null }>(ctx, "select max(id) as id from _bothy_jobs");
  return row?.id ?? 0;
}
