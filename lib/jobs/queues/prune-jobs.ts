import { execute, query } from "../../db/store/sql.ts";
import type { System } from "../../system/system.ts";

const dayMs = 86_400_000;
/** Small enough that other writes never wait long behind one batch. */
const jobsPerBatch = 1000;

/** Takes a state and a time. The newest job always stays, or SQLite would use its id again. */
const oldJobsSql = (limit: number): string =>
  `select id from _bothy_jobs
   where state = ? and state_at <= ? and id < (select max(id) from _bothy_jobs)
   order by state_at limit ${limit}`;

/** Deletes one batch of the jobs that ended long enough ago. Returns whether there were any. */
export async function pruneJobs(sys: System): Promise<boolean> {
  const keepDays = {
    done: sys.config.KEEP_DONE_JOBS_DAYS,
    failed: sys.config.KEEP_FAILED_JOBS_DAYS,
  };
  for (const [state, days] of Object.entries(keepDays)) {
    const params = [state, Math.floor(Date.now() - days * dayMs)];
    // A read comes first, so that an idle app writes nothing.
    const found = await query(sys, oldJobsSql(1), params);
    if (found.length === 0) continue;

    await execute(sys, `delete from _bothy_jobs where id in (${oldJobsSql(jobsPerBatch)})`, params);
    return true;
  }
  return false;
}
