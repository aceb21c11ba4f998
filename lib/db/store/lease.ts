import { randomUUID } from "node:crypto";
import { execute, query } from "./sql.ts";
import { type HasStore, outsideAnyScope, storeOf } from "./store.ts";

/** A named lock across processes, which lapses unless its holder keeps renewing it. */
export interface Lease {
  /** Aborts when the lease is released or was not renewed in time. Another may then hold it. */
  signal: AbortSignal;
  release(): Promise<void>;
}

/** So that a lease outlives a few renewals that fail or are late. */
const renewalsPerLifetime = 4;

/** Takes a lease that is free or has lapsed, or extends the holder's own. Returns a row if so. */
const claimSql = `insert into _bothy_leases (name, holder, expires_at) values (?, ?, ?)
  on conflict (name) do update set holder = excluded.holder, expires_at = excluded.expires_at
  where _bothy_leases.holder = excluded.holder or _bothy_leases.expires_at <= ? returning name`;

export async function isLeased(ctx: HasStore, name: string): Promise<boolean> {
  const sql = "select 1 from _bothy_leases where name = ? and expires_at > ?";
  const rows = await query(ctx, sql, [name, Date.now()]);
  return rows.length > 0;
}

/**
 * Takes a lease, or returns undefined while another holds it. The lease renews itself, and lapses
 * at most `seconds` after its process dies. The processes' clocks must agree to well within that.
 */
export async function acquireLease(
  ctx: HasStore,
  name: string,
  { seconds = 10 } = {},
): Promise<Lease | undefined> {
  const { database } = storeOf(ctx);
  // A lease must not wait for the caller's transaction, or be rolled back with it.
  const outside = outsideAnyScope(database);
  const holder = randomUUID();
  const lifetimeMs = Math.ceil(seconds * 1000);
  // A read first, so that a process which waits for the lease makes no commits.
  if (await isLeased(outside, name)) return undefined;

  const lost = new AbortController();
  let expiryTimer: NodeJS.Timeout | undefined;

  async function claim(): Promise<boolean> {
    const now = Date.now();
    const expiresAt = now + lifetimeMs;
    const claimed = await execute(outside, claimSql, [name, holder, expiresAt, now]);
    clearTimeout(expiryTimer);
    if (claimed.length === 0 || lost.signal.aborted) return false;
    expiryTimer = setTimeout(() => lost.abort(), expiresAt - Date.now()).unref();
    return true;
  }

  async function renew(): Promise<void> {
    try {
      if (!(await claim())) lost.abort();
    } catch (err) {
      if (!database.closed) database.sys.log.warn({ err }, `Could not renew the lease ${name}`);
    }
  }

  async function release(): Promise<void> {
    lost.abort();
    const sql = "delete from _bothy_leases where name = ? and holder = ?";
    await execute(outside, sql, [name, holder]).catch((err) => {
      const message = `Could not release the lease ${name}, which will lapse by itself`;
      database.sys.log.warn({ err }, message);
    });
  }

  if (!(await claim())) return undefined;
  const renewalTimer = setInterval(renew, lifetimeMs / renewalsPerLifetime).unref();
  lost.signal.addEventListener("abort", () => {
    clearInterval(renewalTimer);
    clearTimeout(expiryTimer);
  });
  return { signal: lost.signal, release };
}
