import { followLog, logCaughtUp, type Tx } from "../../db/log/log.ts";
import { openPosition } from "../../db/log/positions.ts";
import { addCollectedGauge } from "../../system/metrics.ts";
import type { Component, System } from "../../system/system.ts";
import { durablesOf, plainListenersOf } from "../features.ts";
import { startRoster } from "../runners/runner-set.ts";
import { listDurables, startDurable } from "./durable.ts";
import { type PlainRunner, startPlain } from "./plain-runner.ts";

function measureLag(sys: System, plain: ReadonlyMap<unknown, PlainRunner>): void {
  addCollectedGauge(sys.metrics, {
    name: "bothy_listener_lag_seconds",
    help: "Age of the oldest transaction that a listener has not finished with",
    labelNames: ["listener"],
    async collect(gauge) {
      // The other metrics matter most just when the database is away.
      const durables = await listDurables(sys).catch(() => []);
      const local = [...plain.values()].map((runner) => ({
        name: runner.name,
        waitingSince: runner.waitingSince(),
      }));
      const lags = [...durables, ...local].map(({ name, waitingSince }) => ({
        name,
        seconds: waitingSince ? (Date.now() - waitingSince.getTime()) / 1000 : 0,
      }));
      gauge.reset();
      // In rising order, so that listeners that share a name show the worst.
      for (const { name, seconds } of lags.sort((a, b) => a.seconds - b.seconds))
        gauge.set({ listener: name }, seconds);
    },
  });
}

/** Runs the features' `onTx` listeners. Where `ROLE` is `web`, durable ones are left to the workers. */
export const useListeners: Component = async (sys) => {
  // Also in a web process, so that what it writes before the first worker starts is not passed over.
  const openPositions = (): Promise<unknown> =>
    Promise.all(durablesOf(sys).map(({ name }) => openPosition(sys, name)));
  await openPositions();
  for (const { name, known } of await listDurables(sys)) {
    if (known) continue;
    const fix = `If it is gone for good, call forgetDurable(ctx, ${JSON.stringify(name)}) so that the log can be pruned.`;
    sys.log.warn(`No feature has the durable listener ${name}. ${fix}`);
  }

  const plain = startRoster(sys, plainListenersOf, startPlain);
  const durables = startRoster(
    sys,
    sys.config.ROLE === "web" ? () => [] : durablesOf,
    startDurable,
  );
  const wakeDurables = (): void => {
    for (const runner of durables.runners.values()) void runner.wake();
  };
  const hear = (tx: Tx): void => {
    for (const runner of plain.runners.values()) runner.hear(tx);
    wakeDurables();
  };

  // Following the log costs a read for each commit, which an app with no listeners is spared.
  let unfollow: (() => unknown) | undefined;
  const follow = async (): Promise<void> => {
    if (unfollow || plain.runners.size + durables.runners.size === 0) return;
    unfollow = await followLog(sys, hear);
    // For what was committed since their first look.
    wakeDurables();
  };
  const reload = async (): Promise<void> => {
    await openPositions();
    plain.update();
    durables.update();
    await follow();
  };
  const settle = async (): Promise<boolean> => {
    await logCaughtUp(sys);
    return (await Promise.all([plain.settle(), durables.settle()])).includes(true);
  };
  const stop = async (): Promise<void> => {
    await durables.stop();
    await logCaughtUp(sys).catch((err) =>
      sys.log.warn({ err }, "Listeners may miss the last transactions"),
    );
    unfollow?.();
    await plain.stop();
  };

  await follow().catch((error) => stop().then(() => Promise.reject(error)));
  measureLag(sys, plain.runners);
  return {
    ...sys,
    stop: [...sys.stop, stop],
    reload: [...sys.reload, reload],
    settlers: [...sys.settlers, settle],
  };
};
