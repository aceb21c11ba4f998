import { subscribeToBus } from "../../db/store/bus.ts";
import { addCollectedGauge } from "../../system/metrics.ts";
import type { Component, System } from "../../system/system.ts";
import { queuesOf } from "../features.ts";
import { never, startLoop } from "../runners/loop.ts";
import { startRunners } from "../runners/runner-set.ts";
import { shutdownOf } from "../runners/shutdown.ts";
import { listQueues } from "./job-list.ts";
import { jobStates, jobsChannel } from "./job-table.ts";
import { pruneJobs } from "./prune-jobs.ts";
import { startQueueRunner } from "./queue-runner.ts";

/** Adds the gauge of jobs by queue and state. It is worked out when metrics are read. */
function measureJobs(sys: System): void {
  addCollectedGauge(sys.metrics, {
    name: "bothy_jobs",
    help: "Jobs in the database, counted up to 10,000",
    labelNames: ["queue", "state"],
    async collect(gauge) {
      // A failure is ignored: the other metrics matter most just when the database is away.
      const queues = await listQueues(sys).catch(() => []);
      gauge.reset();
      for (const { name, counts } of queues) {
        for (const state of jobStates) gauge.set({ queue: name, state }, counts[state]);
      }
    },
  });
}

/**
 * Runs the jobs of the features' `queues`, and prunes old jobs. Where `ROLE` is `web`, it leaves
 * both to the workers.
 */
export const useQueues: Component = async (sys) => {
  measureJobs(sys);
  if (sys.config.ROLE === "web") return sys;

  const warnedOf = new Set<string>();
  function warnOfUnknownQueue(name: string): void {
    // A shutdown takes the runners of known queues away too.
    if (warnedOf.has(name) || shutdownOf(sys).begun) return;
    warnedOf.add(name);
    sys.log.warn(
      `No feature here lists the queue ${name} in its queues, ` +
        "so its jobs wait for a process that has it",
    );
  }

  const unsubscribe = await subscribeToBus(sys, jobsChannel, (name: string) => {
    const runner = queues.runners.get(name);
    if (!runner) warnOfUnknownQueue(name);
    return runner?.wake();
  });
  const queues = startRunners(sys, queuesOf, startQueueRunner);

  const pruner = startLoop(sys, "prune finished jobs", async () => {
    const mayBeMore = await pruneJobs(sys);
    // A loop with nothing planned still makes a pass each minute.
    return mayBeMore ? Date.now() : never;
  });

  return {
    ...sys,
    stop: [...sys.stop, unsubscribe, pruner.stop, queues.stop],
    reload: [...sys.reload, queues.update],
    settlers: [...sys.settlers, queues.settle],
  };
};
