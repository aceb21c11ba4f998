import type { Engine } from "../engines/engine.ts";
import { hasCode } from "../engines/errors.ts";
import { finishBeforeClosing } from "../store/commit.ts";
import type { Database } from "../store/store.ts";
import { gateCheckMs } from "./pack-gate.ts";
import { type PackerState, packerOn } from "./packer.ts";

// Runs the packer in the background: after the start, and after this process's commits. An idle
// process has no timer for it, and makes no statement.

/** Lets changes gather, so that one commit of the packer serves many. */
const afterCommitMs = 1000;
const afterFailureMs = 30_000;

/**
 * Returns the function to call before closing the database. `engine` is the database's own, without
 * any tracing.
 */
export function keepPacked(database: Database, engine: Engine): () => void {
  const { log } = database.sys;
  const packer = packerOn(engine);
  /** Set from when a step is planned until it has ended. */
  let timer: NodeJS.Timeout | undefined;
  let currentStep: Promise<void> | undefined;
  let lastState: PackerState | "failed" = "done";
  let hasNewCommits = false;
  let isStopped = false;

  function stepIn(ms: number): void {
    if (isStopped) return;
    timer = setTimeout(() => {
      currentStep = stepAndPlanNext();
    }, ms).unref();
  }

  function report(state: typeof lastState, err?: unknown): void {
    if (state === lastState || isStopped) return;
    // An outage is no news about packing.
    if (state === "failed" && !hasCode(err, "E_DB_UNAVAILABLE")) {
      log.warn({ err }, "Could not pack the log; will try again");
    }
    if (state === "waiting") {
      log.info(
        "History will be packed once no older release of Bothy has run for a few minutes. " +
          "From then on, older releases cannot start on this database.",
      );
    }
    lastState = state;
  }

  async function stepAndPlanNext(): Promise<void> {
    hasNewCommits = false;
    const startedAt = performance.now();
    try {
      report(await packer.takeStep());
    } catch (error) {
      report("failed", error);
    }
    timer = undefined;
    const restMs = {
      // However long the backlog, the app has half of the time to itself.
      working: Math.min(performance.now() - startedAt, afterCommitMs),
      waiting: gateCheckMs,
      pausing: afterCommitMs,
      failed: afterFailureMs,
      done: hasNewCommits ? afterCommitMs : undefined,
    }[lastState];
    if (restMs !== undefined) stepIn(restMs);
  }

  function onCommit(): void {
    hasNewCommits = true;
    if (!timer) stepIn(afterCommitMs);
  }

  async function stop(): Promise<void> {
    isStopped = true;
    clearTimeout(timer);
    await currentStep;
    await packer.leave().catch((err) => log.warn({ err }, "Could not lower the log's format"));
  }

  database.watchers.add(onCommit);
  onCommit();
  return () => void finishBeforeClosing(database, stop());
}
