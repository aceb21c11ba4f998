import { query, type Writer } from "../../db/store/sql.ts";
import type { Ctx } from "../../system/system.ts";

export const jobStates = ["scheduled", "ready", "running", "done", "failed"] as const;
export type JobState = (typeof jobStates)[number];

/** The same condition as in the unique index `_bothy_jobs_key`, so that queries can use it. */
const holdsKey = "job_key is not null and state in ('scheduled', 'ready', 'running')";

// The table `_bothy_jobs` is declared in db/store/library-tables.ts.
// `state_at` is when a scheduled job is due, a ready one became due, a running one may be taken over, and the others
// ended. Scheduled and ready are separate states so that a claim never has to step over jobs that are not due.
// `attempts` counts starts and `failures` those that threw; the rest were lost with their process.

/** Its payload is the name of a queue that has work. */
export const jobsChannel = "bothy:jobs";

const announced = new WeakMap<Writer, Set<string>>();

/** Wakes the queue's workers after the commit. One message does for a transaction of many jobs. */
export function announce(w: Writer, queue: string): void {
  const queues = announced.get(w) ?? new Set();
  if (queues.has(queue)) return;
  announced.set(w, queues.add(queue));
  w.publish(jobsChannel, queue);
}

interface NewJob {
  queue: string;
  input: string;
  at: number;
  priority: number;
  key: string | undefined;
}

export async function holderOfKey(
  w: Writer,
  queue: string,
  key: string | undefined,
): Promise<number | undefined> {
  if (key === undefined) return undefined;
  const sql = `select id from _bothy_jobs where queue = ? and job_key = ? and ${holdsKey}`;
  return (await w.all<{ id: number }>(sql, [queue, key]))[0]?.id;
}

export async function insertJob(
  w: Writer,
  job: NewJob,
): Promise<{ id: number; duplicate: boolean }> {
  const holder = await holderOfKey(w, job.queue, job.key);
  if (holder !== undefined) return { id: holder, duplicate: true };
  const now = Date.now();
  const [row] = await w.all<{ id: number }>(
    `insert into _bothy_jobs (queue, state, state_at, priority, job_key, created_at, input)
     values (?, ?, ?, ?, ?, ?, ?) returning id`,
    [
      job.queue,
      job.at > now ? "scheduled" : "ready",
      job.at,
      job.priority,
      job.key ?? null,
      now,
      job.input,
    ],
  );
  announce(w, job.queue);
  return { id: (row as { id: number }).id, duplicate: false };
}

/** What a queue's worker needs to know in order to tell whether it has anything to do. */
export interface Outlook {
  running: number;
  /** Each is the earliest `state_at` in that state. */
  readyAt: number | null;
  scheduledAt: number | null;
  runningAt: number | null;
}

const earliest = (state: JobState): string =>
  `(select min(state_at) from _bothy_jobs where queue = ? and state = '${state}') as "${state}At"`;
const outlookSql = `select ${earliest("ready")}, ${earliest("scheduled")}, ${earliest("running")},
  (select count(*) from _bothy_jobs where queue = ? and state = 'running') as running`;

export async function readOutlook(from: Ctx | Writer, queue: string): Promise<Outlook> {
  const params = [queue, queue, queue, queue];
  const [row] = await ("config" in from
    ? query(from, outlookSql, params)
    : from.all(outlookSql, params));
  return row as Outlook;
}

export async function newestJobId(ctx: Ctx): Promise<number> {
  return (
    (await query<{ id: number | null }>(ctx, "select max(id) as id from _bothy_jobs"))[0]?.id ?? 0
  );
}
