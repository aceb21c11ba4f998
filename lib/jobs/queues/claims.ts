import type { Writer } from "../../db/store/sql.ts";
import { announce, type Outlook, readOutlook } from "./job-table.ts";

export interface Claimed {
  id: number;
  input: string;
  attempts: number;
  failures: number;
}

/** How an attempt ended, where it did not end well. "ready" hands the job back without counting a failure. */
export interface Setback {
  id: number;
  state: "scheduled" | "ready" | "failed";
  at: number;
  error: string;
}

/** All that one worker has to tell and ask the database about one queue. It takes a single commit. */
export interface Round {
  queue: string;
  worker: string;
  done: number[];
  setbacks: Setback[];
  /** Jobs that are still running here, whose claims are to be extended. */
  renew: number[];
  claimMs: number;
  /** The queue's limit, or 0 where the worker is leaving and takes no more. */
  concurrency: number;
}

export interface RoundResult {
  claimed: Claimed[];
  /** Those to be renewed that this worker no longer has. */
  lost: number[];
  outlook: Outlook;
}

/** A job that takes its process down would otherwise do so for ever. */
const mostLostAttempts = 5;
/** Keeps a commit short when very many jobs come due at one instant. */
const mostPromoted = 1000;

const held = (ids: number[]): string => `id in (${ids.map(() => "?")}) and worker = ?`;

async function report(w: Writer, { worker, done, setbacks }: Round, now: number): Promise<void> {
  const end = "update _bothy_jobs set worker = null, state = ?, state_at = ?, error = ?";
  if (done.length > 0)
    await w.run(`${end} where ${held(done)}`, ["done", now, null, ...done, worker]);
  for (const { id, state, at, error } of setbacks) {
    const failures = state === "ready" ? 0 : 1;
    await w.run(`${end}, failures = failures + ? where ${held([id])}`, [
      state,
      at,
      error,
      failures,
      id,
      worker,
    ]);
  }
}

async function renewClaims(
  w: Writer,
  { worker, renew, claimMs }: Round,
  now: number,
): Promise<number[]> {
  if (renew.length === 0) return [];
  const sql = `update _bothy_jobs set state_at = ? where ${held(renew)} returning id`;
  const kept = new Set(
    (await w.all<{ id: number }>(sql, [now + claimMs, ...renew, worker])).map(({ id }) => id),
  );
  return renew.filter((id) => !kept.has(id));
}

/** Makes ready the jobs whose time has come, and those whose worker has gone silent. */
async function releaseDue(w: Writer, queue: string, now: number): Promise<Outlook> {
  const outlook = await readOutlook(w, queue);
  if (Math.min(outlook.scheduledAt ?? now + 1, outlook.runningAt ?? now + 1) > now) return outlook;
  await w.run(
    `update _bothy_jobs set state = 'ready' where id in (select id from _bothy_jobs
     where queue = ? and state = 'scheduled' and state_at <= ? order by state_at, id limit ${mostPromoted})`,
    [queue, now],
  );
  const gaveUp = `attempts - failures >= ${mostLostAttempts}`;
  await w.run(
    `update _bothy_jobs set worker = null, error = 'Its process ended or stalled during the run.',
       state = case when ${gaveUp} then 'failed' else 'ready' end,
       state_at = case when ${gaveUp} then state_at else created_at end
     where queue = ? and state = 'running' and state_at <= ?`,
    [queue, now],
  );
  return readOutlook(w, queue);
}

async function claim(
  w: Writer,
  { queue, worker, claimMs }: Round,
  count: number,
  now: number,
): Promise<Claimed[]> {
  // After a burst, Postgres's statistics say that few jobs are ready, and it would sort them all for each claim.
  // A limit that it cannot see makes it walk the index.
  const jobs = await w.all<Claimed>(
    `select id, input, attempts + 1 as attempts, failures from _bothy_jobs where queue = ? and state = 'ready'
     order by priority desc, state_at, id limit (select cast(? as bigint))`,
    [queue, count],
  );
  await w.run(
    `update _bothy_jobs set state = 'running', state_at = ?, worker = ?, attempts = attempts + 1
     where id in (${jobs.map(() => "?")})`,
    [now + claimMs, worker, ...jobs.map(({ id }) => id)],
  );
  return jobs;
}

export async function playRound(w: Writer, round: Round): Promise<RoundResult> {
  const now = Date.now();
  await report(w, round, now);
  const lost = await renewClaims(w, round, now);
  const outlook = await releaseDue(w, round.queue, now);
  const free = round.concurrency - outlook.running;
  const claimed = free > 0 && outlook.readyAt !== null ? await claim(w, round, free, now) : [];
  // The others may be waiting for the places that this worker leaves free.
  if (round.concurrency === 0) announce(w, round.queue);
  return { claimed, lost, outlook };
}
