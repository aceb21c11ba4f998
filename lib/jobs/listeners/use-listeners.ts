import { followLog, logCaughtUp } from "../../db/log/log.ts";
import type { TxInLog } from "../../db/log/parts.ts";
import { openPosition } from "../../db/log/positions.ts";
import type { Component, System } from "../../system/system.ts";
import { durablesOf, plainListenersOf } from "../features.ts";
import { startRunners } from "../runners/runner-set.ts";
import { listDurables } from "./durable.ts";
import { startDurableRunner } from "./durable-runner.ts";
import { measureListenerLag } from "./listener-metrics.ts";
import { startPlainRunner } from "./plain-runner.ts";

/**
 * Gives each new durable listener its position in the log. A web process does so too, so that what
 * it writes before the first worker starts is not passed over.
 */
const openDurablePositions = (sys: System): Promise<unknown> =>
  Promise.all(durablesOf(sys).map(({ name }) => openPosition(sys, name)));

async function warnOfRemovedDurables(sys: System): Promise<void> {
  for (const { name, known } of await listDurables(sys)) {
    if (known) continue;
    sys.log.warn(
      `No feature has the durable listener ${name}. If it is gone for good, ` +
        `call forgetDurable(ctx, ${JSON.stringify(name)}) so that the log can be pruned.`,
    );
  }
}

/** Runs the features' `onTx` listeners. Where `ROLE` is `web`, it leaves out the durable ones. */
export const useListeners: Component = async (sys) => {
  await openDurablePositions(sys);
  await warnOfRemovedDurables(sys);

  const durablesToRun = sys.config.ROLE === "web" ? () => [] : durablesOf;
  const plain = startRunners(sys, plainListenersOf, startPlainRunner);
  const durables = startRunners(sys, durablesToRun, startDurableRunner);
  let unfollow: (() => unknown) | undefined;

  function wakeDurables(): void {
    for (const runner of durables.runners.values()) void runner.wake();
  }

  function onCommit(tx: TxInLog, bytes: number): void {
    for (const runner of plain.runners.values()) runner.onCommit(tx, bytes);
    wakeDurables();
  }

  /** Following the log costs a read for each commit, which an app with no listeners is spared. */
  async function followLogIfNeeded(): Promise<void> {
    if (unfollow || plain.runners.size + durables.runners.size === 0) return;
    unfollow = await followLog(sys, onCommit);
    // Something may have been committed since the durable runners first looked.
    wakeDurables();
  }

  async function reload(): Promise<void> {
    await openDurablePositions(sys);
    plain.update();
    durables.update();
    await followLogIfNeeded();
  }

  async function settle(): Promise<boolean> {
    await logCaughtUp(sys);
    const [plainRan, durablesRan] = await Promise.all([plain.settle(), durables.settle()]);
    return plainRan || durablesRan;
  }

  /** Plain listeners stop last, so that they get what the durable listeners wrote. */
  async function stop(): Promise<void> {
    await durables.stop();
    await logCaughtUp(sys).catch((err) =>
      sys.log.warn({ err }, "Listeners may miss the last transactions"),
    );
    unfollow?.();
    await plain.stop();
  }

  try {
    await followLogIfNeeded();
  } catch (error) {
    await stop();
    throw error;
  }

  measureListenerLag(sys, () =>
    [...plain.runners.values()].map(({ name, waitingSince }) => ({
      name,
      waitingSince: waitingSince(),
    })),
  );
  return {
    ...sys,
    stop: [...sys.stop, stop],
    reload: [...sys.reload, reload],
    settlers: [...sys.settlers, settle],
  };
};
