// What a queue's options mean for one attempt at a job: when it is aborted, and what follows if it
// fails.

import { BothyError } from "../../schema/error.ts";
import { type Failure, failureText } from "../runners/failure.ts";
import { backoffMs } from "../runners/loop.ts";
import type { ClaimedJob, FailedAttempt } from "./claims.ts";
import type { AnyQueue } from "./queue.ts";

export const defaults = { concurrency: 10, timeoutSeconds: 300, retries: 10, backoffSeconds: 5 };
const longestBackoffMs = 3_600_000;
/** The most that is added to a backoff, so that jobs that failed together do not retry together. */
const jitterShare = 0.1;

/** Schedules a retry of the job, or marks it as failed if it has no retries left. */
export function retryOrFail(
  { options }: AnyQueue,
  job: ClaimedJob,
  failure: Failure,
): FailedAttempt {
  const { retries = defaults.retries, backoffSeconds = defaults.backoffSeconds } = options;
  const { id, failures } = job;
  const error = failureText(failure);
  if (failures >= retries) return { id, state: "failed", stateAt: Date.now(), error };

  const firstMs = backoffSeconds * 1000;
  const waitMs = backoffMs(failures + 1, firstMs, Math.max(firstMs, longestBackoffMs));
  const jitteredMs = Math.round(waitMs * (1 + Math.random() * jitterShare));
  return { id, state: "scheduled", stateAt: Date.now() + jitteredMs, error };
}

/** Gives the job back to its queue. A job that a shutdown cut off is not to blame for failing. */
export const handBack = ({ id }: ClaimedJob, failure: Failure): FailedAttempt => ({
  id,
  state: "ready",
  stateAt: Date.now(),
  error: failureText(failure),
});

/** Starts the timer that aborts an attempt at the queue's timeout. */
export function abortAtTimeout({ options }: AnyQueue, controller: AbortController): NodeJS.Timeout {
  const { timeoutSeconds = defaults.timeoutSeconds } = options;
  return setTimeout(() => {
    const message = `The job outlasted its timeoutSeconds of ${timeoutSeconds}.`;
    controller.abort(new BothyError("E_JOB_TIMEOUT", message));
  }, timeoutSeconds * 1000);
}
