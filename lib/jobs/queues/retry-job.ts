import { write } from "../../db/store/sql.ts";
import type { Writer } from "../../db/store/store.ts";
import { BothyError } from "../../schema/error.ts";
import type { Ctx } from "../../system/system.ts";
import { announceWork, holderOfKey, type JobRow } from "./job-table.ts";

async function findJob(writer: Writer, id: number): Promise<JobRow | undefined> {
  if (!Number.isSafeInteger(id)) return undefined;
  const [job] = await writer.all<JobRow>("select * from _bothy_jobs where id = ?", [id]);
  return job;
}

/**
 * Runs a failed job again, with all of its queue's retries. A scheduled job is made due at once.
 *
 * @example await retryJob(ctx, 42);
 */
export async function retryJob(ctx: Ctx, id: number): Promise<void> {
  await write(ctx, async (writer) => {
    const job = await findJob(writer, id);
    if (!job) {
      const message = `There is no job ${id}. It may have been pruned.`;
      throw new BothyError("E_JOB_UNKNOWN", message, { status: 404 });
    }
    if (job.state !== "failed" && job.state !== "scheduled") {
      const rule = "only a failed or scheduled job can be retried";
      const message = `Job ${id} is ${job.state}, and ${rule}.`;
      throw new BothyError("E_JOB_STATE", message, { status: 409 });
    }

    const holder = await holderOfKey(writer, job.queue, job.job_key ?? undefined);
    if (holder !== undefined && holder !== id) {
      const message =
        `Job ${id} cannot be retried while job ${holder}, ` +
        "which has the same key, is unfinished.";
      throw new BothyError("E_JOB_STATE", message, { status: 409 });
    }

    const resetCounts = job.state === "failed" ? ", attempts = 0, failures = 0" : "";
    const sql = `update _bothy_jobs set state = 'ready', state_at = ?${resetCounts} where id = ?`;
    await writer.run(sql, [Date.now(), id]);
    announceWork(writer, job.queue);
  });
}
