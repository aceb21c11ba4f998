// Queues, tasks and listeners are all run the same way. Each one that a feature lists gets a
// runner, which is built on a loop (loop.ts). A component keeps its runners in a set, which starts
// them, follows the features through each reload, and stops them (shutdown.ts).

import type { System } from "../../system/system.ts";
import { shutdownOf } from "./shutdown.ts";

/** Keeps one queue, task or listener going in this process. `Work` is its definition. */
export interface Runner<Work> {
  /** Takes the definition from reloaded code. Work that has started ends with the old one. */
  redefine(work: Work): void;
  /** Looks for work, and resolves when it has done some or found none. */
  wake(): Promise<void>;
  /** Like `wake`, and also waits for work that goes on after `wake` resolves, as jobs do. */
  finish?(): Promise<void>;
  /** Lets work that has started end. */
  stop(): Promise<void>;
}

export interface RunnerSet<SomeRunner> {
  /** By the name of the work, or for a plain listener by its function. */
  runners: ReadonlyMap<unknown, SomeRunner>;
  /** Brings the runners in line with the features, as after a reload. */
  update(): void;
  /**
   * For `app.settle()` in tests: has every runner do what is due. Returns whether any of the app's
   * code has run since the last `settle`, and so may have made more work.
   */
  settle(): Promise<boolean>;
  stop(): Promise<void>;
}

/**
 * Keeps one runner for each definition that `listWork` finds in the features. A runner calls
 * `onCallEnded` each time that a call of the app's code has ended.
 */
export function startRunners<Work extends { name: string }, SomeRunner extends Runner<Work>>(
  sys: System,
  listWork: (sys: System) => Work[],
  startRunner: (sys: System, work: Work, onCallEnded: () => void) => SomeRunner,
): RunnerSet<SomeRunner> {
  const runners = new Map<unknown, SomeRunner>();
  /** A promise for each runner that has left the set and has not yet stopped. */
  const stopping = new Set<Promise<void>>();
  let ranSinceSettle = false;

  function onCallEnded(): void {
    ranSinceSettle = true;
  }

  function retire(runner: SomeRunner): void {
    const message = "Could not hand back unfinished work; another process will take it over";
    const stopped: Promise<void> = runner
      .stop()
      .catch((err) => sys.log.error({ err }, message))
      .finally(() => stopping.delete(stopped));
    stopping.add(stopped);
  }

  function runExactly(wanted: Work[]): void {
    const wantedByKey = new Map<unknown, Work>(
      wanted.map((work) => [typeof work === "function" ? work : work.name, work]),
    );

    for (const [key, runner] of runners) {
      if (wantedByKey.has(key)) continue;
      runners.delete(key);
      retire(runner);
    }

    for (const [key, work] of wantedByKey) {
      const runner = runners.get(key);
      if (runner) runner.redefine(work);
      else runners.set(key, startRunner(sys, work, onCallEnded));
    }
  }

  runExactly(listWork(sys));
  return {
    runners,
    update: () => runExactly(listWork(sys)),
    async settle() {
      const working = [...runners.values()].map((runner) => (runner.finish ?? runner.wake)());
      await Promise.all([...stopping, ...working]);

      const ran = ranSinceSettle;
      ranSinceSettle = false;
      return ran;
    },
    async stop() {
      shutdownOf(sys).begin();
      runExactly([]);
      await Promise.all(stopping);
    },
  };
}
