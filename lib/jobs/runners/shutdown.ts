import { setMaxListeners } from "node:events";
import { BothyError } from "../../schema/error.ts";
import { perSystem } from "../../system/per-system.ts";
import type { System } from "../../system/system.ts";

/** Tasks, queues and listeners stop one after another, but share one allowance of `SHUTDOWN_SECONDS`. */
interface Shutdown {
  /** Once true, no task, job or durable listener is started. */
  begun: boolean;
  /** Aborts when the allowance is spent. */
  overdue: AbortSignal;
  begin(): void;
}

function create({ config }: System): Shutdown & AsyncDisposable {
  const overdue = new AbortController();
  setMaxListeners(0, overdue.signal);
  let timer: NodeJS.Timeout | undefined;
  const cutOff = (): void =>
    overdue.abort(
      new BothyError(
        "E_CUT_OFF",
        "The process is stopping, and this work outlasted SHUTDOWN_SECONDS.",
      ),
    );
  return {
    begun: false,
    overdue: overdue.signal,
    begin() {
      this.begun = true;
      timer ??= setTimeout(cutOff, config.SHUTDOWN_SECONDS * 1000);
    },
    [Symbol.asyncDispose]: async () => clearTimeout(timer),
  };
}

export const shutdownOf = (sys: System): Shutdown => perSystem(sys, create);
