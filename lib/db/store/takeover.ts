import { setTimeout as sleep } from "node:timers/promises";
import { beatMsFor } from "./heartbeat.ts";
import { write } from "./sql.ts";
import { type Database, outsideAnyScope, type Writer } from "./store.ts";

// Frees the holds of a process that has died or stalled (see heartbeat.ts).
//
// An expiry that has passed proves nothing: the database may have been away for everyone. So the
// holder is watched first, and must stay silent while the database answers the watcher. The watch
// begins ahead of the expiry, so that it ends at about that time.

/** One lease, or all of one runner's claims. */
export interface Hold {
  holder: string;
  /** As stored by the last renewal. */
  expiresAt: number;
}

/** Looks are counted, and not timed, so that a stall of the database or the watcher is one look. */
const looksPerWatch = 5;

/** When to start calling {@link freeIfAbandoned}. By then the holder has missed a renewal. */
export const watchStartFor = (expiresAt: number, lifetimeMs: number): number =>
  expiresAt - looksPerWatch * beatMsFor(lifetimeMs);

/** When a hold runs out, if its holder shows no further sign of life. */
export const heldUntil = async ({ engine }: Database, hold: Hold): Promise<number> =>
  Math.max(hold.expiresAt, await engine.heartbeats.read(hold.holder));

async function staysSilent(database: Database, hold: Hold, lifetimeMs: number): Promise<boolean> {
  const until = await heldUntil(database, hold);
  if (Date.now() < watchStartFor(until, lifetimeMs)) return false;

  // Waits until writes get through. A holder has no heartbeat if it is of an older release, or is
  // inside one long statement on SQLite, and it must have had its chance to renew.
  await write(outsideAnyScope(database), () => {});

  for (let looks = 0; looks < looksPerWatch; looks++) {
    await sleep(beatMsFor(lifetimeMs));
    if (database.closed || (await heldUntil(database, hold)) > until) return false;
  }
  return true;
}

/** The watches under way, by holder. */
const watchesIn = new WeakMap<Database, Map<string, Promise<void>>>();

/**
 * Watches a holder, and writes `free` if it stays silent. `free` must leave alone a hold that has
 * been renewed since. Calls made during a watch share it. This never rejects: call it again for as
 * long as the hold is in the way.
 */
export function freeIfAbandoned(
  database: Database,
  hold: Hold,
  lifetimeMs: number,
  free: (writer: Writer) => unknown,
): Promise<void> {
  async function watchAndFree(): Promise<void> {
    try {
      if (!(await staysSilent(database, hold, lifetimeMs))) return;
      // This write may wait for the holder's own transaction, and the holder may beat meanwhile.
      const silentUntil = await heldUntil(database, hold);
      const isFreed = await write(outsideAnyScope(database), async (writer) => {
        if ((await heldUntil(database, hold)) > silentUntil) return false;
        await free(writer);
        return true;
      });
      if (!isFreed) return;
      await database.engine.heartbeats.remove(hold.holder);
    } catch (err) {
      if (database.closed) return;
      database.sys.log.warn({ err }, "Could not take over from a silent process; will try again");
    }
  }

  const watches = watchesIn.get(database) ?? new Map<string, Promise<void>>();
  watchesIn.set(database, watches);
  const watch =
    watches.get(hold.holder) ?? watchAndFree().finally(() => watches.delete(hold.holder));
  watches.set(hold.holder, watch);
  return watch;
}
