import { randomUUID } from "node:crypto";
import { write } from "../../db/store/sql.ts";
import { BothyError } from "../../schema/error.ts";
import type { System } from "../../system/system.ts";
import { attempt, errorText, type Failure } from "../runners/failure.ts";
import { backoffMs, never, startLoop } from "../runners/loop.ts";
import type { Runner } from "../runners/runner-set.ts";
import { shutdownOf } from "../runners/shutdown.ts";
import { type Claimed, playRound, type Round, type Setback } from "./claims.ts";
import { newestJobId, type Outlook, readOutlook } from "./job-table.ts";
import { type AnyQueue, readInput } from "./queue.ts";

const defaults = { concurrency: 10, timeoutSeconds: 300, retries: 10, backoffSeconds: 5 };
const longestBackoffMs = 3_600_000;

function setbackFor({ options }: AnyQueue, job: Claimed, failure: Failure): Setback {
  const { retries = defaults.retries, backoffSeconds = defaults.backoffSeconds } = options;
  const ended = { id: job.id, error: errorText(failure), at: Date.now() };
  if (job.failures >= retries) return { ...ended, state: "failed" };
  const firstMs = backoffSeconds * 1000;
  // Up to a tenth more, so that jobs that failed together do not all come back together.
  const waitMs =
    backoffMs(job.failures + 1, firstMs, Math.max(firstMs, longestBackoffMs)) *
    (1 + Math.random() / 10);
  return { ...ended, state: "scheduled", at: ended.at + Math.round(waitMs) };
}

export function startWorker(sys: System, queue: AnyQueue, onEnded: () => void): Runner<AnyQueue> {
  const { name } = queue;
  const shutdown = shutdownOf(sys);
  const worker = randomUUID();
  const claimMs = Math.round(sys.config.TAKEOVER_SECONDS * 1000);
  const duration = sys.metrics.histogram("bothy_job_duration_seconds", "Attempts at jobs", [
    "queue",
    "outcome",
  ]);
  const running = new Map<number, { controller: AbortController; ended: Promise<void> }>();
  /** Kept until the database has them, so that none is lost while it is away. */
  const done: number[] = [];
  const setbacks: Setback[] = [];
  let renewAt = never;
  let leaving = false;

  async function run(queue: AnyQueue, job: Claimed, controller: AbortController): Promise<void> {
    const { timeoutSeconds = defaults.timeoutSeconds } = queue.options;
    const { signal } = controller;
    const timeOut = (): void =>
      controller.abort(
        new BothyError(
          "E_JOB_TIMEOUT",
          `The job outlasted its timeoutSeconds of ${timeoutSeconds}.`,
        ),
      );
    const timer = setTimeout(timeOut, timeoutSeconds * 1000);
    const startedAt = performance.now();
    const failure = await attempt(signal, () =>
      queue.options.run(sys, readInput(queue, job.input), {
        id: job.id,
        attempt: job.attempts,
        signal,
      }),
    );
    clearTimeout(timer);
    onEnded();
    if (running.get(job.id)?.controller !== controller) return;
    running.delete(job.id);
    const setback = failure && setbackFor(queue, job, failure);
    if (setback && shutdown.overdue.aborted)
      Object.assign(setback, { state: "ready", at: Date.now() });
    const outcome = !setback ? "done" : setback.state === "failed" ? "failed" : "retry";
    duration.observe({ queue: name, outcome }, (performance.now() - startedAt) / 1000);
    if (!setback) done.push(job.id);
    else {
      setbacks.push(setback);
      const fields = { ...failure, queue: name, jobId: job.id, attempt: job.attempts };
      if (outcome === "failed") sys.log.error(fields, "A job failed, and has no retries left");
      else sys.log.warn(fields, "A job failed, and will be tried again");
    }
    void loop.wake();
  }

  function disown(id: number): void {
    const job = running.get(id);
    if (!job) return;
    running.delete(id);
    sys.log.warn({ queue: name, jobId: id }, "A running job was taken over");
    job.controller.abort(
      new BothyError("E_JOB_LOST", "This process was silent for longer than TAKEOVER_SECONDS."),
    );
  }

  function begin(job: Claimed): void {
    disown(job.id);
    const controller = new AbortController();
    running.set(job.id, { controller, ended: run(queue, job, controller) });
  }

  const concurrency = (): number =>
    leaving || shutdown.begun ? 0 : (queue.options.concurrency ?? defaults.concurrency);
  const nextDue = ({ scheduledAt, runningAt }: Outlook): number =>
    Math.min(scheduledAt ?? never, runningAt ?? never);

  /** Called inside the write, as late as can be, so that jobs that end close together share one round. */
  const nextRound = (): Round => ({
    queue: name,
    worker,
    done: [...done],
    setbacks: [...setbacks],
    renew: Date.now() >= renewAt ? [...running.keys()] : [],
    claimMs,
    concurrency: concurrency(),
  });

  async function step(): Promise<number> {
    // The second case is a clock that was set back.
    if (running.size === 0 || renewAt > Date.now() + claimMs)
      renewAt = running.size === 0 ? never : 0;
    if (done.length + setbacks.length === 0 && Date.now() < renewAt) {
      if (running.size >= concurrency()) return renewAt;
      // Only a read, so that an idle queue writes nothing.
      const outlook = await readOutlook(sys, name);
      const canClaim = outlook.readyAt !== null && outlook.running < concurrency();
      if (!canClaim && nextDue(outlook) > Date.now()) return Math.min(nextDue(outlook), renewAt);
    }
    const { round, claimed, lost, outlook } = await write(sys, async (w) => {
      const round = nextRound();
      return { round, ...(await playRound(w, round)) };
    });
    done.splice(0, round.done.length);
    setbacks.splice(0, round.setbacks.length);
    if (round.renew.length > 0 || renewAt === never) renewAt = Date.now() + claimMs / 3;
    lost.forEach(disown);
    claimed.forEach(begin);
    return Math.min(nextDue(outlook), running.size > 0 ? renewAt : never);
  }

  const loop = startLoop(sys, `work on the queue ${name}`, step);
  const runningEnded = (): Promise<unknown> =>
    Promise.all([...running.values()].map(({ ended }) => ended));

  return {
    wake: loop.wake,
    swap(next) {
      queue = next;
      void loop.wake();
    },
    async finish() {
      // Only jobs that exist by now, or a job that enqueues itself would hang the test instead of failing it.
      const newest = await newestJobId(sys);
      await loop.wake();
      while ([...running.keys()].some((id) => id <= newest)) await runningEnded().then(loop.wake);
    },
    async stop() {
      leaving = true;
      await loop.wake();
      await attempt(shutdown.overdue, runningEnded);
      for (const { controller } of running.values()) controller.abort(shutdown.overdue.reason);
      await runningEnded();
      await loop.wake();
      await loop.stop();
    },
  };
}
