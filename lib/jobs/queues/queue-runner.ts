// Runs the jobs of one queue in this process. Each pass of its loop makes at most one write, which
// reports the attempts that have ended, renews the claims on running jobs and claims more jobs.

import { randomUUID } from "node:crypto";
import { beatMsFor, startHeartbeat } from "../../db/store/heartbeat.ts";
import { write } from "../../db/store/sql.ts";
import { readerOf, storeOf } from "../../db/store/store.ts";
import { watchStartFor } from "../../db/store/takeover.ts";
import { BothyError } from "../../schema/error.ts";
import type { System } from "../../system/system.ts";
import { type Failure, runUntilAborted } from "../runners/failure.ts";
import { never, startLoop } from "../runners/loop.ts";
import type { Runner } from "../runners/runner-set.ts";
import { shutdownOf } from "../runners/shutdown.ts";
import { freeAbandonedJobs } from "./abandoned-jobs.ts";
import { abortAtTimeout, defaults, handBack, retryOrFail } from "./attempt-rules.ts";
import {
  type ClaimedJob,
  type FailedAttempt,
  type RunnerReport,
  readClaimedIds,
  reportAndClaim,
} from "./claims.ts";
import { newestJobId, type QueueSummary, readQueueSummary } from "./job-table.ts";
import { type AnyQueue, decodeInput } from "./queue.ts";

/** A claim is renewed this many times in its length, so that one late renewal does not lose it. */
const renewalsPerClaim = 3;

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
  /** Set while a write is under way, and after one that failed: it may have claimed jobs. */
  let mayHaveUnknownClaims = false;
  /** Set while this runner has claims, or may have. */
  let stopHeartbeat: (() => void) | undefined;
  /** The latest look for the jobs of runners that are gone. */
  let freeing: Promise<void> | undefined;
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
    // This runner may have been taken over, and then claimed the same job again.
    abandonJob(job.id);
    const controller = new AbortController();
    running.set(job.id, { controller, ended: runJob(job, controller) });
  }

  function concurrency(): number {
    if (stopping || shutdown.begun) return 0;
    return definition.options.concurrency ?? defaults.concurrency;
  }

  /** Abandons the jobs that have been taken over, without waiting for a renewal that is late. */
  async function checkHolds(): Promise<void> {
    if (Date.now() < renewAt) return;
    const attempts = [...running];
    const claimedIds = await readClaimedIds(readerOf(storeOf(sys)), name, runnerId);
    for (const [id, attempt] of attempts) {
      if (!claimedIds.has(id) && running.get(id) === attempt) abandonJob(id);
    }
  }

  /** Makes the pass's write, and acts on what it finds. */
  async function writeReport(): Promise<QueueSummary> {
    const { database } = storeOf(sys);
    stopHeartbeat ??= startHeartbeat(database, {
      holder: runnerId,
      lifetimeMs: claimMs,
      checkHolds,
    });
    const lastWriteFailed = mayHaveUnknownClaims;
    mayHaveUnknownClaims = true;

    const { report, madeAt, claimed, lostIds, summary } = await write(sys, async (writer) => {
      // Made as late as can be, so that jobs that end close together share one write.
      const madeAt = Date.now();
      const report: RunnerReport = {
        queue: name,
        runnerId,
        doneIds: [...doneIds],
        failedAttempts: [...failedAttempts],
        runningIds: [...running.keys()],
        renews: lastWriteFailed || madeAt >= renewAt,
        claimMs,
        concurrency: concurrency(),
      };
      return { report, madeAt, ...(await reportAndClaim(writer, report)) };
    });
    mayHaveUnknownClaims = false;

    // Attempts that ended during the write stay for the next report.
    doneIds.splice(0, report.doneIds.length);
    failedAttempts.splice(0, report.failedAttempts.length);
    if (report.renews || renewAt === never) renewAt = madeAt + claimMs / renewalsPerClaim;

    for (const id of lostIds) abandonJob(id);
    for (const job of claimed) startJob(job);
    return summary;
  }

  /** Has the claims that are near their expiry watched. Returns when to look at them next. */
  function watchClaims({ runningAt }: QueueSummary): number {
    if (runningAt === null || concurrency() === 0) return never;
    const watchAt = watchStartFor(runningAt, claimMs);
    if (watchAt > Date.now()) return watchAt;
    freeing = freeAbandonedJobs(sys, { queue: name, runnerId, claimMs });
    return Date.now() + beatMsFor(claimMs);
  }

  const hasUnsavedNews = (): boolean =>
    doneIds.length + failedAttempts.length > 0 || mayHaveUnknownClaims;

  function endHeartbeat(): void {
    stopHeartbeat?.();
    stopHeartbeat = undefined;
  }

  async function pass(): Promise<number> {
    const clockWasSetBack = renewAt > Date.now() + claimMs;
    if (running.size === 0) renewAt = never;
    else if (clockWasSetBack) renewAt = 0;

    let summary: QueueSummary;
    if (hasUnsavedNews() || Date.now() >= renewAt) {
      summary = await writeReport();
    } else if (running.size >= concurrency()) {
      return renewAt;
    } else {
      // A read comes first, so that an idle queue writes nothing.
      summary = await readQueueSummary(readerOf(storeOf(sys)), name);
      const canClaim = summary.readyAt !== null && summary.running < concurrency();
      if (canClaim || (summary.scheduledAt ?? never) <= Date.now()) summary = await writeReport();
    }

    if (running.size === 0 && !hasUnsavedNews()) endHeartbeat();
    const nextRenewalAt = running.size > 0 ? renewAt : never;
    return Math.min(summary.scheduledAt ?? never, watchClaims(summary), nextRenewalAt);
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
      await freeing;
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
      endHeartbeat();
    },
  };
}
