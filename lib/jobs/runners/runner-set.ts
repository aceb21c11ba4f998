import type { System } from "../../system/system.ts";
import { shutdownOf } from "./shutdown.ts";

/** What keeps one task, queue or listener going. */
export interface Runner<Item> {
  /** Takes the definition from reloaded code. Work that has started ends with the old one. */
  swap(item: Item): void;
  /** Looks for work, and resolves when it has done some or found none. */
  wake(): Promise<void>;
  /** For a runner whose work goes on after `wake` has resolved: waits for that work too. */
  finish?(): Promise<void>;
  /** Lets work that has started end. */
  stop(): Promise<void>;
}

export interface Roster<R> {
  runners: ReadonlyMap<unknown, R>;
  /** Brings the runners in line with the features, as after a reload. */
  update(): void;
  /** Has every runner do what is due, and says whether a call of the app's code has ended since the last call. */
  settle(): Promise<boolean>;
  stop(): Promise<void>;
}

/** Keeps one runner for each item in the features. An item is known by its name, or if it is a function by itself. */
export function startRoster<Item extends { name: string }, R extends Runner<Item>>(
  sys: System,
  items: (sys: System) => Item[],
  start: (sys: System, item: Item, onEnded: () => void) => R,
): Roster<R> {
  const runners = new Map<unknown, R>();
  const leaving = new Set<Promise<void>>();
  let runs = 0;
  let settledRuns = 0;

  function keepOnly(wanted: Item[]): void {
    const byKey = new Map(
      wanted.map((item) => [typeof item === "function" ? item : item.name, item]),
    );
    for (const [key, runner] of runners) {
      if (byKey.has(key as string)) continue;
      runners.delete(key);
      const left: Promise<void> = runner
        .stop()
        .catch((err) =>
          sys.log.error(
            { err },
            "Could not hand back unfinished work; another process will take it over",
          ),
        )
        .finally(() => leaving.delete(left));
      leaving.add(left);
    }
    for (const [key, item] of byKey) {
      const runner = runners.get(key);
      if (runner) runner.swap(item);
      else
        runners.set(
          key,
          start(sys, item, () => runs++),
        );
    }
  }

  keepOnly(items(sys));
  return {
    runners,
    update: () => keepOnly(items(sys)),
    async settle() {
      await Promise.all([
        ...leaving,
        ...[...runners.values()].map((runner) => (runner.finish ?? runner.wake)()),
      ]);
      const ran = runs > settledRuns;
      settledRuns = runs;
      return ran;
    },
    async stop() {
      shutdownOf(sys).begin();
      keepOnly([]);
      await Promise.all(leaving);
    },
  };
}
