// The one write by which a queue's runner moves jobs along: it reports on the jobs that it had, and
// claims more. A claim is a job's `running` state, with the runner's id in the column `worker` and
// an expiry in `state_at`. abandoned-jobs.ts ends the claims of a runner that is gone.

import type { Connection } from "../../db/engines/engine.ts";
import type { Writer } from "../../db/store/store.ts";
import { announceWork, type QueueSummary, readQueueSummary } from "./job-table.ts";

export interface ClaimedJob {
  id: number;
  /** As stored: JSON from `encodeJson`. */
  input: string;
  /** This attempt included. */
  attempts: number;
  failures: number;
}

/** An attempt at a job that threw or was aborted, and what is to become of the job. */
export interface FailedAttempt {
  id: number;
  /** "scheduled" for a retry, "failed" for none, "ready" to hand it back with no retry used up. */
  state: "scheduled" | "ready" | "failed";
  stateAt: number;
  error: string;
}

/** All that one runner has to tell the database about its queue. */
export interface RunnerReport {
  queue: string;
  runnerId: string;
  doneIds: number[];
  failedAttempts: FailedAttempt[];
  /** The jobs that are still running in this process. */
  runningIds: number[];
  /** Whether to extend the claims on those, and end any others that this runner has. */
  renews: boolean;
  /** How long a new or renewed claim lasts. */
  claimMs: number;
  /** The queue's limit, or 0 if the runner is stopping and takes no more jobs. */
  concurrency: number;
}

export interface ClaimResult {
  claimed: ClaimedJob[];
  /** The jobs among `runningIds` whose claims could not be renewed. */
  lostIds: number[];
  /** The queue as it was just before the new claims. */
  summary: QueueSummary;
}

/** Keeps a commit short when very many jobs come due at one instant. */
const mostJobsMadeReady = 1000;

const placeholdersFor = (values: unknown[]): string => values.map(() => "?").join(",");

/** Matches the jobs that a runner still has. Its parameters are these ids, then the runner's. */
const stillClaimed = (ids: number[]): string => `id in (${placeholdersFor(ids)}) and worker = ?`;

async function recordEndings(writer: Writer, report: RunnerReport, now: number): Promise<void> {
  const { runnerId, doneIds, failedAttempts } = report;
  const endClaim = "update _bothy_jobs set worker = null, state = ?, state_at = ?, error = ?";

  if (doneIds.length > 0) {
    const sql = `${endClaim} where ${stillClaimed(doneIds)}`;
    await writer.run(sql, ["done", now, null, ...doneIds, runnerId]);
  }

  for (const { id, state, stateAt, error } of failedAttempts) {
    const addedFailures = state === "ready" ? 0 : 1;
    const sql = `${endClaim}, failures = failures + ? where ${stillClaimed([id])}`;
    await writer.run(sql, [state, stateAt, error, addedFailures, id, runnerId]);
  }
}

/** The ids of the jobs that the database has as claimed by a runner. */
export async function readClaimedIds(
  connection: Connection,
  queue: string,
  runnerId: string,
): Promise<Set<number>> {
  const sql = "select id from _bothy_jobs where queue = ? and state = 'running' and worker = ?";
  const rows = await connection.all<{ id: number }>(sql, [queue, runnerId]);
  return new Set(rows.map(({ id }) => id));
}

/** Returns the ids of the jobs whose claims could not be renewed. */
async function renewClaims(writer: Writer, report: RunnerReport, now: number): Promise<number[]> {
  const { queue, runnerId, runningIds, claimMs } = report;
  const rows = await writer.all<{ id: number }>(
    `update _bothy_jobs set state_at = ?
     where queue = ? and state = 'running' and worker = ? returning id`,
    [now + claimMs, queue, runnerId],
  );
  const claimedIds = new Set(rows.map(({ id }) => id));

  // A commit whose answer was lost may have claimed jobs that the runner never heard of.
  const unstartedIds = [...claimedIds.difference(new Set(runningIds))];
  if (unstartedIds.length > 0) {
    await writer.run(
      `update _bothy_jobs
       set worker = null, state = 'ready', state_at = created_at, attempts = attempts - 1
       where ${stillClaimed(unstartedIds)}`,
      [...unstartedIds, runnerId],
    );
  }
  return runningIds.filter((id) => !claimedIds.has(id));
}

/** Makes ready the scheduled jobs whose time has come. Returns the queue as it then is. */
async function makeDueJobsReady(writer: Writer, queue: string, now: number): Promise<QueueSummary> {
  const summary = await readQueueSummary(writer, queue);
  if (summary.scheduledAt === null || summary.scheduledAt > now) return summary;

  await writer.run(
    `update _bothy_jobs set state = 'ready' where id in (select id from _bothy_jobs
     where queue = ? and state = 'scheduled' and state_at <= ?
     order by state_at, id limit ${mostJobsMadeReady})`,
    [queue, now],
  );
  return readQueueSummary(writer, queue);
}

async function claimJobs(
  writer: Writer,
  { queue, runnerId, claimMs }: RunnerReport,
  count: number,
  now: number,
): Promise<ClaimedJob[]> {
  // After a burst, Postgres's statistics say that few jobs are ready, and it would sort them all
  // for each claim. A limit that its planner cannot see makes it walk the index.
  const jobs = await writer.all<ClaimedJob>(
    `select id, input, attempts + 1 as attempts, failures from _bothy_jobs
     where queue = ? and state = 'ready'
     order by priority desc, state_at, id limit (select cast(? as bigint))`,
    [queue, count],
  );
  await writer.run(
    `update _bothy_jobs set state = 'running', state_at = ?, worker = ?, attempts = attempts + 1
     where id in (${placeholdersFor(jobs)})`,
    [now + claimMs, runnerId, ...jobs.map(({ id }) => id)],
  );
  return jobs;
}

/** Stores a runner's report, and claims as many ready jobs as the queue has room to run. */
export async function reportAndClaim(writer: Writer, report: RunnerReport): Promise<ClaimResult> {
  const now = Date.now();
  await recordEndings(writer, report, now);
  const lostIds = report.renews ? await renewClaims(writer, report, now) : [];
  const summary = await makeDueJobsReady(writer, report.queue, now);

  const freePlaces = report.concurrency - summary.running;
  const canClaim = freePlaces > 0 && summary.readyAt !== null;
  const claimed = canClaim ? await claimJobs(writer, report, freePlaces, now) : [];

  // Other processes may be waiting for the places that a stopping runner leaves free.
  if (report.concurrency === 0) announceWork(writer, report.queue);
  return { claimed, lostIds, summary };
}
