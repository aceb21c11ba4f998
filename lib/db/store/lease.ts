import { randomUUID } from "node:crypto";
import { execute, type HasStore, query } from "./sql.ts";
import { storeOf } from "./store.ts";

export interface Lease {
  /** Aborts when the lease is released, or could not be renewed in time. Another process may then hold it. */
  signal: AbortSignal;
  release(): Promise<void>;
}

export async function isLeased(ctx: HasStore, name: string): Promise<boolean> {
  const held = await query(ctx, "select 1 from _bothy_leases where name = ? and expires_at > ?", [
    name,
    Date.now(),
  ]);
  return held.length > 0;
}

/**
 * Takes a named lock across processes, or gives undefined while another holds it. The holder renews it, so it lapses
 * at most `seconds` after the holder dies. The processes' clocks must agree to well within that.
 */
export async function acquireLease(
  ctx: HasStore,
  name: string,
  { seconds = 10 } = {},
): Promise<Lease | undefined> {
  const { database } = storeOf(ctx);
  const outside = { store: { database } };
  const holder = randomUUID();
  const lifetimeMs = Math.ceil(seconds * 1000);
  if (await isLeased(outside, name)) return undefined;

  const lost = new AbortController();
  let expiry: NodeJS.Timeout | undefined;
  async function claim(): Promise<boolean> {
    const now = Date.now();
    const rows = await execute(
      outside,
      `insert into _bothy_leases (name, holder, expires_at) values (?, ?, ?)
       on conflict (name) do update set holder = excluded.holder, expires_at = excluded.expires_at
       where _bothy_leases.holder = excluded.holder or _bothy_leases.expires_at <= ? returning name`,
      [name, holder, now + lifetimeMs, now],
    );
    clearTimeout(expiry);
    if (rows.length === 0 || lost.signal.aborted) return false;
    expiry = setTimeout(() => lost.abort(), now + lifetimeMs - Date.now()).unref();
    return true;
  }
  if (!(await claim())) return undefined;

  const renew = (): Promise<unknown> =>
    claim().then(
      (kept) => kept || lost.abort(),
      (err) =>
        database.closed || database.sys.log.warn({ err }, `Could not renew the lease ${name}`),
    );
  const renewal = setInterval(renew, lifetimeMs / 4).unref();
  lost.signal.addEventListener("abort", () => {
    clearInterval(renewal);
    clearTimeout(expiry);
  });
  return {
    signal: lost.signal,
    async release() {
      lost.abort();
      await execute(outside, "delete from _bothy_leases where name = ? and holder = ?", [
        name,
        holder,
      ]).catch((err) =>
        database.sys.log.warn(
          { err },
          `Could not release the lease ${name}, which will lapse by itself`,
        ),
      );
    },
  };
}
