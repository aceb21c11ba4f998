import { setMaxListeners } from "node:events";
import { BothyError } from "../../schema/error.ts";
import { perSystem } from "../../system/per-system.ts";
import type { System } from "../../system/system.ts";

/**
 * How far a system has come in stopping its runners. Tasks, queues and listeners stop one after
 * another, but share one allowance of `SHUTDOWN_SECONDS`.
 */
interface Shutdown {
  /** Once true, no task, job or durable listener is started. */
  begun: boolean;
  /** Aborts when `begun` becomes true. */
  beginning: AbortSignal;
  /** Aborts when the allowance is spent. */
  overdue: AbortSignal;
  /** Starts the allowance, unless an earlier call has. */
  begin(): void;
}

function createShutdown({ config }: System): Shutdown & AsyncDisposable {
  const beginning = new AbortController();
  const overdue = new AbortController();
  // Any number of runners may be waiting on the signal, which Node would warn of as a leak.
  setMaxListeners(0, beginning.signal, overdue.signal);
  let timer: NodeJS.Timeout | undefined;

  function cutOff(): void {
    const message = "The process is stopping, and this work outlasted SHUTDOWN_SECONDS.";
    overdue.abort(new BothyError("E_CUT_OFF", message));
  }

  return {
    begun: false,
    beginning: beginning.signal,
    overdue: overdue.signal,
    begin() {
      this.begun = true;
      beginning.abort();
      timer ??= setTimeout(cutOff, config.SHUTDOWN_SECONDS * 1000);
    },
    [Symbol.asyncDispose]: async () => clearTimeout(timer),
  };
}

export const shutdownOf = (sys: System): Shutdown => perSystem(sys, createShutdown);
