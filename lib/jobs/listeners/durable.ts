import { readLog, type Tx } from "../../db/log/log.ts";
import { dropPosition, listPositions, openPosition, savePosition } from "../../db/log/positions.ts";
import { acquireLease, type Lease } from "../../db/store/lease.ts";
import { BothyError } from "../../schema/error.ts";
import { didYouMean } from "../../schema/suggest.ts";
import type { Ctx, System } from "../../system/system.ts";
import { type DurableListener, durablesOf, type Listener } from "../features.ts";
import { attempt } from "../runners/failure.ts";
import { backoffMs, never, startLoop } from "../runners/loop.ts";
import type { Runner } from "../runners/runner-set.ts";
import { shutdownOf } from "../runners/shutdown.ts";

/**
 * A listener that keeps its place in the database under `name`. It runs in one process at a time, gets every
 * transaction in order and at least once, and catches up after downtime. If it throws, it gets that transaction again.
 *
 * @example onTx: [durable("alert-new-user", alertNewUser)]
 */
export const durable = (name: string, run: Listener): DurableListener => ({ name, run });

const firstRetryMs = 500;
const longestRetryMs = 300_000;
/** How long the lease is kept with nothing to do: a busy app takes it once, and an idle one writes nothing. */
const lingerMs = 1000;
const pollMs = 500;
/** Each save is a commit, so quick calls share one. A crash repeats at most this much finished work. */
const saveEveryMs = 100;

export function startDurable(
  sys: System,
  listener: DurableListener,
  onEnded: () => void,
): Runner<DurableListener> {
  const { name } = listener;
  const shutdown = shutdownOf(sys);
  const errors = sys.metrics.counter(
    "bothy_listener_errors_total",
    "Calls of a listener that threw",
    ["listener"],
  );
  let lease: Lease | undefined;
  let position = 0;
  let saved = 0;
  let savedAt = 0;
  let failures = 0;
  let retryAt = 0;
  let leaving = false;
  const mayRun = (): boolean => !leaving && !shutdown.begun && lease?.signal.aborted !== true;

  async function save(): Promise<void> {
    if (saved === position) return;
    await savePosition(sys, name, position);
    saved = position;
    savedAt = performance.now();
  }

  async function release(): Promise<void> {
    const held = lease;
    lease = undefined;
    await held?.release();
  }

  async function deliver(tx: Tx): Promise<boolean> {
    const called = listener;
    const failure = await attempt(shutdown.overdue, () => called.run(sys, tx));
    onEnded();
    if (!failure) {
      position = tx.id;
      failures = 0;
      return true;
    }
    const waitMs = called === listener ? backoffMs(++failures, firstRetryMs, longestRetryMs) : 0;
    retryAt = performance.now() + waitMs;
    errors.inc({ listener: name });
    sys.log.error(
      { ...failure, listener: name, txId: tx.id, retryMs: waitMs },
      "A durable listener failed",
    );
    return false;
  }

  /** Takes the lease if there is something to do. Answers with the time to look again where it has none. */
  async function takeOver(): Promise<number | undefined> {
    if ((await readLog(sys, await openPosition(sys, name), 1)).length === 0) return never;
    lease = await acquireLease(sys, `listener:${name}`, { seconds: sys.config.TAKEOVER_SECONDS });
    if (!lease) return Date.now() + pollMs;
    position = saved = await openPosition(sys, name).catch((error) =>
      release().then(() => Promise.reject(error)),
    );
    savedAt = performance.now();
    return undefined;
  }

  async function step(): Promise<number> {
    if (lease?.signal.aborted) await release();
    if (!mayRun()) return never;
    if (performance.now() < retryAt) return Date.now() + retryAt - performance.now();
    const lookAgainAt = lease ? undefined : await takeOver();
    if (lookAgainAt !== undefined) return lookAgainAt;
    const txs = await readLog(sys, position);
    for (const tx of txs) {
      if (!mayRun() || !(await deliver(tx))) break;
      if (performance.now() - savedAt > saveEveryMs) await save();
    }
    await save();
    if (txs.length > 0) {
      void loop.wake();
      return never;
    }
    const lingerLeftMs = savedAt + lingerMs - performance.now();
    if (lingerLeftMs > 0) return Date.now() + lingerLeftMs;
    await release();
    return never;
  }

  const loop = startLoop(sys, `run the durable listener ${name}`, step);
  return {
    wake: loop.wake,
    swap(next) {
      listener = next;
      retryAt = 0;
      void loop.wake();
    },
    async stop() {
      leaving = true;
      await loop.stop();
      await release();
    },
  };
}

export interface DurableStatus {
  name: string;
  /** Whether the features still have it. One that they lack keeps the log from being pruned. */
  known: boolean;
  /** The last transaction that it finished with. */
  position: number;
  /** When the oldest transaction that it has not finished with was committed. Undefined when it has caught up. */
  waitingSince: Date | undefined;
}

/** Every durable listener with a place in the database. The answer is the same in any process. */
export async function listDurables(ctx: Ctx): Promise<DurableStatus[]> {
  const known = new Set(durablesOf(ctx).map(({ name }) => name));
  const status = async ({ name, id }: { name: string; id: number }): Promise<DurableStatus> => {
    const [oldest] = await readLog(ctx, id, 1);
    return { name, known: known.has(name), position: id, waitingSince: oldest?.time };
  };
  return Promise.all((await listPositions(ctx)).map(status));
}

/**
 * Removes the place of a durable listener that the app no longer has, which would keep the log from being pruned.
 *
 * @example await forgetDurable(ctx, "old-search-index");
 */
export async function forgetDurable(ctx: Ctx, name: string): Promise<void> {
  const all = await listDurables(ctx);
  const found = all.find((status) => status.name === name);
  if (found?.known) {
    const message = `The durable listener ${JSON.stringify(name)} is still in a feature's onTx. Remove it there first.`;
    throw new BothyError("E_DURABLE_IN_USE", message, { status: 409 });
  }
  if (!found) {
    const hint = didYouMean(
      name,
      all.map((status) => status.name),
    );
    const message = `No durable listener named ${JSON.stringify(name)} has a place in the database.${hint}`;
    throw new BothyError("E_DURABLE_UNKNOWN", message, { status: 404 });
  }
  await dropPosition(ctx, name);
}
