// Counts uses in `_bothy_rate_limits`, so that all processes share the counts. Both `rateLimit` and
// the limits on sign-in mails rest on this.

import { execute, query } from "../db/store/sql.ts";
import type { Ctx } from "../system/system.ts";
import { deleteExpiredRows } from "../web/session/expired-rows.ts";
import { hashOf } from "../web/session/session-table.ts";

/** How often someone may do something. */
export interface Allowance {
  /** What is being limited. */
  name: string;
  /** Whose uses are counted. */
  key: string;
  /** How many uses a window allows. */
  limit: number;
  /** A window opens with its first use. */
  windowSeconds: number;
}

/** The uses in an allowance's current window, and when that ends. */
interface WindowRow {
  hits: number;
  expires_at: number;
}

/** The id is a hash, so that a key of any length fits and the table lists no addresses. */
const rowIdOf = ({ name, key, windowSeconds }: Allowance): string =>
  hashOf(JSON.stringify([name, windowSeconds, key]));

const secondsLeftIn = (row: WindowRow): number =>
  Math.max(1, Math.ceil((row.expires_at - Date.now()) / 1000));

/** Counts one use. Resolves to 0 if it is allowed, and otherwise to the seconds until it is. */
export async function spendAllowance(ctx: Ctx, allowance: Allowance): Promise<number> {
  const id = rowIdOf(allowance);
  const now = Date.now();

  // A flood is turned away by a read, and never queues for the disk with everyone's writes.
  const [before] = await query<WindowRow>(
    ctx,
    "select hits, expires_at from _bothy_rate_limits where id = ? and expires_at > ?",
    [id, now],
  );
  if (before && before.hits >= allowance.limit) return secondsLeftIn(before);

  // One statement adds to the open window or opens a new one, so no two uses get the same count.
  const newWindowEnd = now + Math.ceil(allowance.windowSeconds * 1000);
  await deleteExpiredRows(ctx, "_bothy_rate_limits");
  const [after] = await execute<WindowRow>(
    ctx,
    `
    insert into _bothy_rate_limits as old (id, hits, expires_at) values (?, 1, ?)
    on conflict (id) do update set
      hits = case when old.expires_at > ? then old.hits + 1 else 1 end,
      expires_at = case when old.expires_at > ? then old.expires_at else excluded.expires_at end
    returning hits, expires_at`,
    [id, newWindowEnd, now, now],
  );
  return after && after.hits > allowance.limit ? secondsLeftIn(after) : 0;
}

/** Takes back one use that came to nothing. */
export async function refundAllowance(ctx: Ctx, allowance: Allowance): Promise<void> {
  await execute(ctx, "update _bothy_rate_limits set hits = hits - 1 where id = ? and hits > 0", [
    rowIdOf(allowance),
  ]);
}

const minuteSeconds = 60;
const hourSeconds = 3600;

/** Returns a sentence such as "Try again in 5 minutes." The wait is rounded up. */
export function tryAgainIn(seconds: number): string {
  const sentence = (count: number, unit: string): string =>
    `Try again in ${Math.ceil(count)} ${unit}${count > 1 ? "s" : ""}.`;

  if (seconds < minuteSeconds) return sentence(seconds, "second");
  // Minutes go up to two hours, or 61 of them would be rounded up to "2 hours".
  if (seconds < 2 * hourSeconds) return sentence(seconds / minuteSeconds, "minute");
  return sentence(seconds / hourSeconds, "hour");
}
