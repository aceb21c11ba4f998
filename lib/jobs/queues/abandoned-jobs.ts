// Gives the jobs of a runner that has died or stalled back to their queue. db/store/takeover.ts
// decides whether it has.

import { query } from "../../db/store/sql.ts";
import { storeOf, type Writer } from "../../db/store/store.ts";
import { freeIfAbandoned, type Hold } from "../../db/store/takeover.ts";
import type { Ctx } from "../../system/system.ts";
import { announceWork } from "./job-table.ts";

/** A job that takes its process down would otherwise do so for ever. */
const mostLostAttempts = 5;

async function freeJobs(writer: Writer, queue: string, hold: Hold): Promise<void> {
  const lostTooOften = `attempts - failures >= ${mostLostAttempts}`;
  const freed = await writer.run(
    `update _bothy_jobs set worker = null, error = 'Its process ended or stalled during the run.',
       state = case when ${lostTooOften} then 'failed' else 'ready' end,
       state_at = case when ${lostTooOften} then state_at else created_at end
     where queue = ? and state = 'running' and worker = ? and state_at <= ?`,
    [queue, hold.holder, hold.expiresAt],
  );
  if (freed > 0) announceWork(writer, queue);
}

/** Watches the queue's other runners, and frees the jobs of those that are gone. Never rejects. */
export async function freeAbandonedJobs(
  ctx: Ctx,
  { queue, runnerId, claimMs }: { queue: string; runnerId: string; claimMs: number },
): Promise<void> {
  const { database } = storeOf(ctx);
  let holds: Hold[];
  try {
    holds = await query<Hold>(
      ctx,
      `select worker as holder, max(state_at) as "expiresAt" from _bothy_jobs
       where queue = ? and state = 'running' and worker <> ? group by worker`,
      [queue, runnerId],
    );
  } catch {
    // The runner's own reads fail too, and it logs that and tries again.
    return;
  }
  await Promise.all(
    holds.map((hold) =>
      freeIfAbandoned(database, hold, claimMs, (writer) => freeJobs(writer, queue, hold)),
    ),
  );
}
