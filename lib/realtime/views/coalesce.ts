import { setImmediate, setTimeout } from "node:timers/promises";

/** From the start of one run to the start of the next. It allows 40 updates a second. */
const shortestGapMs = 25;

/**
 * Returns a function that asks for `work` to run. After a quiet spell it runs at once. In a burst
 * it runs once more, for all who asked during the last run. `work` must not throw, and may resolve
 * to the number of milliseconds to rest before its next run.
 */
export function coalesce(work: () => Promise<number> | undefined): () => void {
  let asked = false;
  let running = false;

  async function runWhileAsked(): Promise<void> {
    running = true;
    // All who ask in this turn of the event loop share the first run.
    await setImmediate();
    while (asked) {
      asked = false;
      const startedAt = performance.now();
      const restMs = (await work()) ?? 0;
      const gapLeftMs = shortestGapMs - (performance.now() - startedAt);
      await setTimeout(Math.max(restMs, gapLeftMs), undefined, { ref: false });
    }
    running = false;
  }

  return () => {
    asked = true;
    if (!running) void runWhileAsked();
  };
}
