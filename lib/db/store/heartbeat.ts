import type { Database } from "./store.ts";

// A lease and a claim on a job are both holds: a row names a holder and an expiry, and the holder
// renews it. But a renewal is a write, and a write can wait for any length of time. So a holder
// also has a heartbeat, which waits for no writer. takeover.ts frees a hold only when both stop.

const beatsPerLifetime = 10;
/** Keeps short the watch that comes before a takeover, however long a hold lasts. */
const longestBeatMs = 1000;

/** The time between heartbeats, for holds that last `lifetimeMs` unless they are renewed. */
export const beatMsFor = (lifetimeMs: number): number =>
  Math.min(lifetimeMs / beatsPerLifetime, longestBeatMs);

export interface HeartbeatOptions {
  holder: string;
  lifetimeMs: number;
  /**
   * Called with each heartbeat, one call at a time. Here the holder can read whether it has been
   * taken over, which a renewal that waits would tell it only later.
   */
  checkHolds(): Promise<void>;
}

/**
 * Shows that a holder is alive, until the function that it returns is called. Nothing is written
 * for a hold that ends before the first beat, as most do.
 */
export function startHeartbeat(
  database: Database,
  { holder, lifetimeMs, checkHolds }: HeartbeatOptions,
): () => void {
  const { heartbeats } = database.engine;
  const beatMs = beatMsFor(lifetimeMs);
  let hasBeaten = false;
  let lastBeatAt = performance.now();
  let isChecking = false;
  /** Set by a beat that fails, so that an outage is warned of once. */
  let isFailing = false;

  async function beat(): Promise<void> {
    hasBeaten = true;
    lastBeatAt = performance.now();
    try {
      await heartbeats.write(holder, Date.now() + lifetimeMs);
      isFailing = false;
    } catch (err) {
      if (!isFailing && !database.closed) {
        database.sys.log.warn({ err }, "Could not show that this process is alive; will try again");
      }
      isFailing = true;
    }
  }

  async function check(): Promise<void> {
    isChecking = true;
    // The database may be away. The next beat checks again.
    await checkHolds().catch(() => {});
    isChecking = false;
  }

  const timer = setInterval(() => {
    if (database.closed) clearInterval(timer);
    else void beat();
    if (!isChecking) void check();
  }, beatMs).unref();

  function beatIfTimerIsLate(): void {
    if (performance.now() - lastBeatAt > 2 * beatMs) void beat();
  }
  heartbeats.afterStatement?.add(beatIfTimerIsLate);

  return () => {
    heartbeats.afterStatement?.delete(beatIfTimerIsLate);
    clearInterval(timer);
    // One that cannot be removed runs out by itself.
    if (hasBeaten) heartbeats.remove(holder).catch(() => {});
  };
}
