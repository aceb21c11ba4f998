// Runs the jobs of one queue in this process. Each pass of its loop makes at most one write, which
// reports the attempts that have ended, renews the claims on running jobs and claims more jobs.

import { randomUUID } from "node:crypto";
import { write } from "../../db/store/sql.ts";
import { readerOf, storeOf } from "../../db/store/store.ts";
import { BothyError } from "../../schema/error.ts";
import type { System } from "../../system/system.ts";
import { type Failure, failureText, runUntilAborted } from "../runners/failure.ts";
import { backoffMs, never, startLoop } from "../runners/loop.ts";
import type { Runner } from "../runners/runner-set.ts";
import { shutdownOf } from "../runners/shutdown.ts";
import {
  type ClaimedJob,
  type FailedAttempt,
  type RunnerReport,
  reportAndClaim,
} from "./claims.ts";
import { earliestDueAt, newestJobId, readQueueSummary } from "./job-table.ts";
import { type AnyQueue, decodeInput } from "./queue.ts";

const defaults = { concurrency: 10, timeoutSeconds: 300, retries: 10, backoffSeconds: 5 };
const longestBackoffMs = 3_600_000;
/** The most that is added to a backoff, so that jobs that failed together do not retry together. */
const jitterShare = 0.1;
/** A claim is renewed this many times in its length, so that one late renewal does not lose it. */
const renewalsPerClaim = 3;

/** Schedules a retry of the job, or marks it as failed if it has no retries left. */
function retryOrFail({ options }: AnyQueue, job: ClaimedJob, failure: Failure): FailedAttempt {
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
const handBack = ({ id }: ClaimedJob, failure: Failure): FailedAttempt => ({
  id,
  state: "ready",
  stateAt: Date.now(),
  error: failureText(failure),
});

/** Starts the timer that aborts an attempt at the queue's timeout. */
function abortAtTimeout({ options }: AnyQueue, controller: AbortController): NodeJS.Timeout {
  const { timeoutSeconds = defaults.timeoutSeconds } = options;
  return setTimeout(() => {
    const message = `The job outlasted its timeoutSeconds of ${timeoutSeconds}.`;
    controller.abort(new BothyError("E_JOB_TIMEOUT", message));
  }, timeoutSeconds * 1000);
}

export function startQueueRunner(
  sys: System,
  firstDefinition: AnyQueue,
  onCallEnded: () => void,
): Runner<AnyQueue> {
  const { name } = firstDefinition;
  const shutdown = shutdownOf(sys);
  const runnerId = randomUUID();
  const claimMs = Math.round(sys.config.TAKEOVER_SECONDS * 1000);
  const duration = sys.metrics.histogram("bothy_job_duration_seconds", "Attempts at jobs", [
    "queue",
    "outcome",
  ]);

  let definition = firstDefinition;
  /** The attempts under way, by the id of their job. */
  const running = new Map<number, { controller: AbortController; ended: Promise<void> }>();
  // Ended attempts are kept until the database has them, so that none is lost while it is away.
  const doneIds: number[] = [];
  const failedAttempts: FailedAttempt[] = [];
  /** When the claims on the running jobs are next to be renewed. */
  let renewAt = never;
  let stopping = false;

  /** Keeps a failure for the next report, and logs it. Returns the outcome for the metric. */
  function noteFailure(queue: AnyQueue, job: ClaimedJob, failure: Failure): "failed" | "retry" {
    const failed = shutdown.overdue.aborted
      ? handBack(job, failure)
      : retryOrFail(queue, job, failure);
    failedAttempts.push(failed);

    const fields = { ...failure, queue: name, jobId: job.id, attempt: job.attempts };
    if (failed.state === "failed") {
      sys.log.error(fields, "A job failed, and has no retries left");
      return "failed";
    }
    sys.log.warn(fields, "A job failed, and will be tried again");
    return "retry";
  }

  async function runJob(job: ClaimedJob, controller: AbortController): Promise<void> {
    // A reload during the attempt must not change the options that it ends with.
    const queue = definition;
    const { signal } = controller;
    const timer = abortAtTimeout(queue, controller);
    const startedAt = performance.now();
    const failure = await runUntilAborted(signal, () => {
      const input = decodeInput(queue, job.input);
      return queue.options.run(sys, input, { id: job.id, attempt: job.attempts, signal });
    });
    clearTimeout(timer);
    const seconds = (performance.now() - startedAt) / 1000;
    onCallEnded();

    const wasTakenOver = running.get(job.id)?.controller !== controller;
    if (wasTakenOver) return;
    running.delete(job.id);

    if (failure) {
      const outcome = noteFailure(queue, job, failure);
      duration.observe({ queue: name, outcome }, seconds);
    } else {
      doneIds.push(job.id);
      duration.observe({ queue: name, outcome: "done" }, seconds);
    }
    void loop.wake();
  }

  /** Aborts the attempt at a job whose claim has been lost, if one is under way. */
  function abandonJob(id: number): void {
    const attempt = running.get(id);
    if (!attempt) return;
    running.delete(id);
    sys.log.warn({ queue: name, jobId: id }, "A running job was taken over");
    attempt.controller.abort(
      new BothyError("E_JOB_LOST", "This process was silent for longer than TAKEOVER_SECONDS."),
    );
  }

  function startJob(job: ClaimedJob): void {
    // This runner may have let its own claim expire, and then claimed the same job again.
    abandonJob(job.id);
    const controller = new AbortController();
    running.set(job.id, { controller, ended: runJob(job, controller) });
  }

  function concurrency(): number {
    if (stopping || shutdown.begun) return 0;
    return definition.options.concurrency ?? defaults.concurrency;
  }

  const currentReport = (): RunnerReport => ({
    queue: name,
    runnerId,
    doneIds: [...doneIds],
    failedAttempts: [...failedAttempts],
    renewIds: Date.now() >= renewAt ? [...running.keys()] : [],
    claimMs,
    concurrency: concurrency(),
  });

  async function pass(): Promise<number> {
    const clockWasSetBack = renewAt > Date.now() + claimMs;
    if (running.size === 0) renewAt = never;
    else if (clockWasSetBack) renewAt = 0;

    const hasNothingToReport = doneIds.length + failedAttempts.length === 0 && Date.now() < renewAt;
    if (hasNothingToReport) {
      if (running.size >= concurrency()) return renewAt;
      // Only a read, so that an idle queue writes nothing.
      const summary = await readQueueSummary(readerOf(storeOf(sys)), name);
      const canClaim = summary.readyAt !== null && summary.running < concurrency();
      const dueAt = earliestDueAt(summary);
      if (!canClaim && dueAt > Date.now()) return Math.min(dueAt, renewAt);
    }

    const { report, claimed, lostIds, summary } = await write(sys, async (writer) => {
      // Made as late as can be, so that jobs that end close together share one write.
      const report = currentReport();
      return { report, ...(await reportAndClaim(writer, report)) };
    });

    // Attempts that ended during the write stay for the next report.
    doneIds.splice(0, report.doneIds.length);
    failedAttempts.splice(0, report.failedAttempts.length);
    if (report.renewIds.length > 0 || renewAt === never) {
      renewAt = Date.now() + claimMs / renewalsPerClaim;
    }

    for (const id of lostIds) abandonJob(id);
    for (const job of claimed) startJob(job);
    return Math.min(earliestDueAt(summary), running.size > 0 ? renewAt : never);
  }

  const loop = startLoop(sys, `work on the queue ${name}`, pass);
  const runningJobsEnded = (): Promise<unknown> =>
    Promise.all([...running.values()].map(({ ended }) => ended));

  return {
    wake: loop.wake,
    redefine(queue) {
      definition = queue;
      void loop.wake();
    },
    async finish() {
      // Waits only for the jobs that exist by now. Otherwise a job that enqueues itself would hang
      // the test instead of failing it.
      const newestId = await newestJobId(sys);
      await loop.wake();
      while ([...running.keys()].some((id) => id <= newestId)) {
        await runningJobsEnded();
        await loop.wake();
      }
    },
    async stop() {
      stopping = true;
      // A pass under way may still start jobs.
      await loop.wake();
      await runUntilAborted(shutdown.overdue, runningJobsEnded);

      for (const { controller } of running.values()) controller.abort(shutdown.overdue.reason);
      await runningJobsEnded();

      // A last pass reports how they ended.
      await loop.wake();
      await loop.stop();
    },
  };
}
