import { subscribe } from "../../db/store/bus.ts";
import { execute, query } from "../../db/store/sql.ts";
import { addCollectedGauge } from "../../system/metrics.ts";
import type { Component, System } from "../../system/system.ts";
import { queuesOf } from "../features.ts";
import { never, startLoop } from "../runners/loop.ts";
import { startRoster } from "../runners/runner-set.ts";
import { shutdownOf } from "../runners/shutdown.ts";
import { listQueues } from "./job-list.ts";
import { jobStates, jobsChannel } from "./job-table.ts";
import { startWorker } from "./queue-runner.ts";

const dayMs = 86_400_000;
/** Small enough that other writes never wait long behind it. */
const pruneBatch = 1000;

/** Deletes one batch of the jobs that ended long enough ago, and says whether there were any. */
export async function pruneJobs(sys: System): Promise<boolean> {
  const keepDays = {
    done: sys.config.KEEP_DONE_JOBS_DAYS,
    failed: sys.config.KEEP_FAILED_JOBS_DAYS,
  };
  // The newest job stays, or SQLite would use its id again.
  const old = `select id from _bothy_jobs where state = ? and state_at <= ? and id < (select max(id) from _bothy_jobs)
    order by state_at limit`;
  for (const [state, days] of Object.entries(keepDays)) {
    const params = [state, Math.floor(Date.now() - days * dayMs)];
    if ((await query(sys, `${old} 1`, params)).length === 0) continue;
    await execute(sys, `delete from _bothy_jobs where id in (${old} ${pruneBatch})`, params);
    return true;
  }
  return false;
}

function measureJobs(sys: System): void {
  addCollectedGauge(sys.metrics, {
    name: "bothy_jobs",
    help: "Jobs in the database, counted up to 10,000",
    labelNames: ["queue", "state"],
    async collect(gauge) {
      // The other metrics matter most just when the database is away.
      const queues = await listQueues(sys).catch(() => []);
      gauge.reset();
      for (const { name, counts } of queues) {
        for (const state of jobStates) gauge.set({ queue: name, state }, counts[state]);
      }
    },
  });
}

/** Runs the jobs of the features' `queues`, and prunes old ones. Where `ROLE` is `web`, it leaves that to the workers. */
export const useQueues: Component = async (sys) => {
  measureJobs(sys);
  if (sys.config.ROLE === "web") return sys;
  const warned = new Set<string>();
  const unsubscribe = await subscribe(sys, jobsChannel, (name: string) => {
    const worker = workers.runners.get(name);
    if (worker || warned.has(name) || shutdownOf(sys).begun) return worker?.wake();
    warned.add(name);
    sys.log.warn(
      `No feature here lists the queue ${name} in its queues, so its jobs wait for a process that has it`,
    );
  });
  const workers = startRoster(sys, queuesOf, startWorker);
  const pruner = startLoop(sys, "prune finished jobs", async () =>
    (await pruneJobs(sys)) ? Date.now() : never,
  );
  return {
    ...sys,
    stop: [...sys.stop, unsubscribe, pruner.stop, workers.stop],
    reload: [...sys.reload, workers.update],
    settlers: [...sys.settlers, workers.settle],
  };
};
