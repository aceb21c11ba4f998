import { randomUUID } from "node:crypto";
import { startHeartbeat } from "./heartbeat.ts";
import { execute, query, write } from "./sql.ts";
import { type Database, type HasStore, outsideAnyScope, storeOf } from "./store.ts";
import { freeIfAbandoned, type Hold, heldUntil, watchStartFor } from "./takeover.ts";

/** A named lock across processes, which lapses when its holder dies or stalls. */
export interface Lease {
  /** Aborts when the lease is released, or is found to have been taken over. */
  signal: AbortSignal;
  release(): Promise<void>;
}

/** So that a lease outlives a few renewals that fail or are late. */
const renewalsPerLifetime = 4;

async function readHold(ctx: HasStore, name: string): Promise<Hold | undefined> {
  const sql = `select holder, expires_at as "expiresAt" from _bothy_leases where name = ?`;
  const [hold] = await query<Hold>(ctx, sql, [name]);
  return hold;
}

export async function isLeased(ctx: HasStore, name: string): Promise<boolean> {
  const hold = await readHold(ctx, name);
  return hold !== undefined && (await heldUntil(storeOf(ctx).database, hold)) > Date.now();
}

/** Whether nobody has a lease, once it has been taken from a holder that is gone. */
async function isFree(
  database: Database,
  name: string,
  lifetimeMs: number,
  signal: AbortSignal | undefined,
): Promise<boolean> {
  const outside = outsideAnyScope(database);
  const hold = await readHold(outside, name);
  if (!hold) return true;
  const { holder, expiresAt } = hold;
  if (Date.now() < watchStartFor(expiresAt, lifetimeMs)) return false;

  const sql = "delete from _bothy_leases where name = ? and holder = ? and expires_at = ?";
  const watch = freeIfAbandoned(database, hold, lifetimeMs, (writer) =>
    writer.run(sql, [name, holder, expiresAt]),
  );
  if (Date.now() < expiresAt) return false;
  // A caller that asks only once, as a script does, must not be refused for a process long dead.
  const waited = Promise.withResolvers<unknown>();
  signal?.addEventListener("abort", waited.resolve);
  if (!signal?.aborted) await Promise.race([watch, waited.promise]);
  signal?.removeEventListener("abort", waited.resolve);
  return (await readHold(outside, name)) === undefined;
}

/** Keeps a lease that `holder` has just taken. */
function keepLease(database: Database, name: string, holder: string, lifetimeMs: number): Lease {
  const outside = outsideAnyScope(database);
  const { log } = database.sys;
  const lost = new AbortController();
  let isRenewing = false;

  async function renew(): Promise<void> {
    if (isRenewing) return;
    isRenewing = true;
    const sql = "update _bothy_leases set expires_at = ? where name = ? and holder = ?";
    try {
      const renewed = await write(outside, (writer) =>
        writer.run(sql, [Date.now() + lifetimeMs, name, holder]),
      );
      if (renewed === 0) lost.abort();
    } catch (err) {
      if (!database.closed) log.warn({ err }, `Could not renew the lease ${name}`);
    }
    isRenewing = false;
  }

  async function checkHolds(): Promise<void> {
    if (database.closed || (await readHold(outside, name))?.holder !== holder) lost.abort();
  }

  async function release(): Promise<void> {
    lost.abort();
    const sql = "delete from _bothy_leases where name = ? and holder = ?";
    await execute(outside, sql, [name, holder]).catch((err) => {
      log.warn({ err }, `Could not release the lease ${name}, which will lapse by itself`);
    });
  }

  const stopHeartbeat = startHeartbeat(database, { holder, lifetimeMs, checkHolds });
  const renewalTimer = setInterval(renew, lifetimeMs / renewalsPerLifetime).unref();
  lost.signal.addEventListener("abort", () => {
    clearInterval(renewalTimer);
    stopHeartbeat();
  });
  return { signal: lost.signal, release };
}

/**
 * Takes a lease, or returns undefined while another holds it. The lease renews itself, and is kept
 * however long the database makes it wait. It lapses about `seconds` after its process dies. The
 * processes' clocks must agree to well within that. `signal` ends the watch on a silent holder.
 */
export async function acquireLease(
  ctx: HasStore,
  name: string,
  { seconds = 10, signal }: { seconds?: number; signal?: AbortSignal } = {},
): Promise<Lease | undefined> {
  const { database } = storeOf(ctx);
  const lifetimeMs = Math.ceil(seconds * 1000);
  // Reads come first, so that a process which waits for the lease makes no commits.
  if (!(await isFree(database, name, lifetimeMs, signal))) return undefined;

  const holder = randomUUID();
  const sql = `insert into _bothy_leases (name, holder, expires_at) values (?, ?, ?)
    on conflict do nothing`;
  // A lease must not wait for the caller's transaction, or be rolled back with it.
  const inserted = await write(outsideAnyScope(database), (writer) =>
    writer.run(sql, [name, holder, Date.now() + lifetimeMs]),
  );
  return inserted > 0 ? keepLease(database, name, holder, lifetimeMs) : undefined;
}
