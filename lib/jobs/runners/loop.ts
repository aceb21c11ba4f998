// The timer behind each runner. A loop calls one function over and over, one call at a time. Each
// call is a pass: it does the work that is due, and returns the time for the next pass.

import type { System } from "../../system/system.ts";

export interface Loop {
  /**
   * Asks for a pass that starts after this call, and resolves when that pass has ended. All the
   * calls made before it starts share the one pass.
   */
  wake(): Promise<void>;
  /** Lets the current pass end, and starts no other. */
  stop(): Promise<void>;
}

/** The time that a pass returns when it has nothing planned. */
export const never = Number.POSITIVE_INFINITY;

/**
 * A timer does not follow the clock when the clock is set or the machine sleeps, and cannot be
 * longer than 24 days.
 */
const longestSleepMs = 60_000;

const firstRetryMs = 100;
const longestRetryMs = 2000;

/** Keeps the power of two finite: a first wait of 0 times Infinity would be NaN. */
const mostDoublings = 64;

/** The wait after this many failures in a row. It starts at `firstMs`, and doubles each time. */
export const backoffMs = (failures: number, firstMs: number, longestMs: number): number =>
  Math.min(firstMs * 2 ** Math.min(failures - 1, mostDoublings), longestMs);

/**
 * Starts a loop, with a first pass at once. `pass` is also called at least once a minute, so it
 * must check for itself whether anything is due. If it throws, as while the database is away, the
 * log says "Could not <purpose>" and it is tried again.
 */
export function startLoop(sys: System, purpose: string, pass: () => Promise<number>): Loop {
  /** The newest pass, whether it is waiting, running or over. */
  let latestPass: Promise<void> = Promise.resolve();
  /** The pass that has been asked for and has not started. */
  let waitingPass: Promise<void> | undefined;
  let timer: NodeJS.Timeout | undefined;
  let failures = 0;
  let stopped = false;

  async function runPass(): Promise<void> {
    waitingPass = undefined;
    clearTimeout(timer);
    if (stopped) return;

    let sleepMs: number;
    try {
      sleepMs = (await pass()) - Date.now();
      failures = 0;
    } catch (err) {
      failures += 1;
      if (failures === 1) sys.log.error({ err }, `Could not ${purpose}; will keep trying`);
      sleepMs = backoffMs(failures, firstRetryMs, longestRetryMs);
    }

    if (!stopped) timer = setTimeout(wake, Math.min(Math.max(sleepMs, 0), longestSleepMs));
  }

  function wake(): Promise<void> {
    waitingPass ??= latestPass.then(runPass);
    latestPass = waitingPass;
    return waitingPass;
  }

  void wake();
  return {
    wake,
    stop: () => {
      stopped = true;
      clearTimeout(timer);
      return latestPass;
    },
  };
}
