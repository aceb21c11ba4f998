// The one write by which a queue's runner moves jobs along: it reports on the jobs that it had, and
// claims more. A claim is a job's `running` state, with the runner's id in the column `worker` and
// an expiry in `state_at`. Once a claim has expired, any runner may take the job.

import type { Writer } from "../../db/store/store.ts";
import { announceWork, earliestDueAt, type QueueSummary, readQueueSummary } from "./job-table.ts";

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
  /** The jobs that are still running in this process, and whose claims are to be extended. */
  renewIds: number[];
  /** How long a new or renewed claim lasts. */
  claimMs: number;
  /** The queue's limit, or 0 if the runner is stopping and takes no more jobs. */
  concurrency: number;
}

export interface ClaimResult {
  claimed: ClaimedJob[];
  /** The jobs among `renewIds` that this runner no longer has a claim on. */
  lostIds: number[];
  /** The queue as it was just before the new claims. */
  summary: QueueSummary;
}

/** A job that takes its process down would otherwise do so for ever. */
const mostLostAttempts = 5;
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

/** Returns the ids of the jobs whose claims could not be renewed. */
async function renewClaims(writer: Writer, report: RunnerReport, now: number): Promise<number[]> {
  const { runnerId, renewIds, claimMs } = report;
  if (renewIds.length === 0) return [];

  const renewed = await writer.all<{ id: number }>(
    `update _bothy_jobs set state_at = ? where ${stillClaimed(renewIds)} returning id`,
    [now + claimMs, ...renewIds, runnerId],
  );
  const renewedIds = new Set(renewed.map(({ id }) => id));
  return renewIds.filter((id) => !renewedIds.has(id));
}

/**
 * Makes ready the scheduled jobs whose time has come, and the running jobs whose claims have
 * expired. Returns the queue as it then is.
 */
async function makeDueJobsReady(writer: Writer, queue: string, now: number): Promise<QueueSummary> {
  const summary = await readQueueSummary(writer, queue);
  if (earliestDueAt(summary) > now) return summary;

  await writer.run(
    `update _bothy_jobs set state = 'ready' where id in (select id from _bothy_jobs
     where queue = ? and state = 'scheduled' and state_at <= ?
     order by state_at, id limit ${mostJobsMadeReady})`,
    [queue, now],
  );

  const lostTooOften = `attempts - failures >= ${mostLostAttempts}`;
  await writer.run(
    `update _bothy_jobs set worker = null, error = 'Its process ended or stalled during the run.',
       state = case when ${lostTooOften} then 'failed' else 'ready' end,
       state_at = case when ${lostTooOften} then state_at else created_at end
     where queue = ? and state = 'running' and state_at <= ?`,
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
  const lostIds = await renewClaims(writer, report, now);
  const summary = await makeDueJobsReady(writer, report.queue, now);

  const freePlaces = report.concurrency - summary.running;
  const canClaim = freePlaces > 0 && summary.readyAt !== null;
  const claimed = canClaim ? await claimJobs(writer, report, freePlaces, now) : [];

  // Other processes may be waiting for the places that a stopping runner leaves free.
  if (report.concurrency === 0) announceWork(writer, report.queue);
  return { claimed, lostIds, summary };
}
