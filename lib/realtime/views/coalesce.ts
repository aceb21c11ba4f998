import { setImmediate, setTimeout } from "node:timers/promises";

const shortestGapMs = 25;

/**
 * Gives a function that asks for `work` to run: at once after a quiet spell, and in a burst once more for all who asked
 * meanwhile. `work` must not throw, and may answer with how many milliseconds to rest for.
 */
export function coalesce(work: () => Promise<number> | undefined): () => void {
  let asked = false;
  let running = false;
  async function run(): Promise<void> {
    running = true;
    await setImmediate();
    while (asked) {
      asked = false;
      const startedAt = performance.now();
      const restMs = Math.max((await work()) ?? 0, shortestGapMs - (performance.now() - startedAt));
      await setTimeout(restMs, undefined, { ref: false });
    }
    running = false;
  }
  return () => {
    asked = true;
    if (!running) void run();
  };
}
