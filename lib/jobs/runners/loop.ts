import type { System } from "../../system/system.ts";

/** Runs one step at a time: when it is woken, and at the time that the last step asked for. */
export interface Loop {
  /** Asks for a step that starts after this call, and resolves when it has ended. Close calls share one step. */
  wake(): Promise<void>;
  /** Lets the current step end, and starts no other. */
  stop(): Promise<void>;
}

/** What a step answers when it has nothing planned. */
export const never = Number.POSITIVE_INFINITY;

/** Timers do not follow the clock when it is set or the machine sleeps, and cannot be longer than 24 days. */
const longestSleepMs = 60_000;

/** The wait after the nth failure in a row. */
export const backoffMs = (failures: number, firstMs: number, longestMs: number): number =>
  Math.min(firstMs * 2 ** Math.min(failures - 1, 64), longestMs);

/**
 * `step` answers with the time of the next one. It is also called at least once a minute, so it must check for
 * itself whether anything is due. A step that throws, as while the database is away, is logged and tried again.
 */
export function startLoop(sys: System, what: string, step: () => Promise<number>): Loop {
  let last: Promise<void> = Promise.resolve();
  let next: Promise<void> | undefined;
  let timer: NodeJS.Timeout | undefined;
  let failures = 0;
  let stopped = false;

  async function turn(): Promise<void> {
    next = undefined;
    clearTimeout(timer);
    if (stopped) return;
    let sleepMs: number;
    try {
      sleepMs = (await step()) - Date.now();
      failures = 0;
    } catch (err) {
      if (failures++ === 0) sys.log.error({ err }, `Could not ${what}; will keep trying`);
      sleepMs = backoffMs(failures, 100, 2000);
    }
    if (!stopped) timer = setTimeout(wake, Math.min(Math.max(sleepMs, 0), longestSleepMs));
  }

  function wake(): Promise<void> {
    next ??= last.then(turn);
    last = next;
    return next;
  }

  void wake();
  return {
    wake,
    stop: () => {
      stopped = true;
      clearTimeout(timer);
      return last;
    },
  };
}
