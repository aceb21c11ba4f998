import { setImmediate } from "node:timers/promises";
import { readLog, type Tx } from "../../db/log/log.ts";
import type { System } from "../../system/system.ts";
import type { Listener } from "../features.ts";
import { attempt } from "../runners/failure.ts";
import { never, startLoop } from "../runners/loop.ts";
import type { Runner } from "../runners/runner-set.ts";
import { shutdownOf } from "../runners/shutdown.ts";

export interface PlainRunner extends Runner<Listener> {
  name: string;
  hear(tx: Tx): void;
  /** When the oldest transaction that it has not finished with was committed. */
  waitingSince(): Date | undefined;
}

/** A listener that is further behind than this reads the rest from the log, so that it cannot fill the memory. */
const mostWaiting = 1000;

export function startPlain(sys: System, listener: Listener, onEnded: () => void): PlainRunner {
  const name = listener.name || "anonymous";
  const { overdue } = shutdownOf(sys);
  const errors = sys.metrics.counter(
    "bothy_listener_errors_total",
    "Calls of a listener that threw",
    ["listener"],
  );
  let waiting: Tx[] = [];
  let current: Tx | undefined;
  let heardId = 0;
  let takenId = 0;
  const isBehind = (): boolean => current !== undefined || waiting.length > 0 || takenId < heardId;

  async function step(): Promise<number> {
    if (waiting.length === 0 && takenId < heardId) {
      const upTo = heardId;
      waiting = (await readLog(sys, takenId)).filter((tx) => tx.id <= upTo);
      takenId = waiting.at(-1)?.id ?? upTo;
    }
    for (current of waiting.splice(0)) {
      if (overdue.aborted) return never;
      try {
        await listener(sys, current);
      } catch (err) {
        errors.inc({ listener: name });
        sys.log.error({ err, listener: name, txId: current.id }, "A listener failed");
      }
      onEnded();
    }
    current = undefined;
    return isBehind() ? Date.now() : never;
  }

  async function drain(): Promise<void> {
    while (isBehind() && !overdue.aborted) await loop.wake().then(() => setImmediate());
  }

  const loop = startLoop(sys, `read the log for the listener ${name}`, step);
  return {
    name,
    hear(tx) {
      if (takenId === heardId && waiting.length < mostWaiting) {
        waiting.push(tx);
        takenId = tx.id;
      }
      heardId = tx.id;
      void loop.wake();
    },
    waitingSince: () => (current ?? waiting[0])?.time,
    swap() {},
    wake: loop.wake,
    async stop() {
      await attempt(overdue, drain);
      if (isBehind())
        sys.log.warn({ listener: name }, "Cut off a listener that outlasted SHUTDOWN_SECONDS");
      void loop.stop();
    },
  };
}
