import { execute, query } from "../db/store/sql.ts";
import { BothyError } from "../schema/error.ts";
import type { Ctx } from "../system/system.ts";
import { type Middleware, middleware } from "../web/middleware/ctx-middleware.ts";
import type { RequestCtx } from "../web/request/request-ctx.ts";
import { hashOf } from "../web/session/session-table.ts";
import { sweep } from "../web/session/sweep.ts";
import { clientNetwork } from "./client-address.ts";

/** One count: of what, for whom, and how much is allowed. */
export interface Allowance {
  name: string;
  key: string;
  limit: number;
  windowSeconds: number;
}

interface Count {
  hits: number;
  expires_at: number;
}

/** Hashed, so that a key of any length fits and the table lists no addresses. */
const idOf = ({ name, key, windowSeconds }: Allowance): string =>
  hashOf(JSON.stringify([name, windowSeconds, key]));

const read = "select hits, expires_at from _bothy_rate_limits where id = ? and expires_at > ?";
const add = `
  insert into _bothy_rate_limits as old (id, hits, expires_at) values (?, 1, ?)
  on conflict (id) do update set
    hits = case when old.expires_at > ? then old.hits + 1 else 1 end,
    expires_at = case when old.expires_at > ? then old.expires_at else excluded.expires_at end
  returning hits, expires_at`;

/** Counts one use. Resolves to 0 where it is allowed, and otherwise to the seconds until it would be. */
export async function spendAllowance(ctx: Ctx, allowance: Allowance): Promise<number> {
  const id = idOf(allowance);
  const now = Date.now();
  const wait = (count: Count): number =>
    Math.max(1, Math.ceil((count.expires_at - Date.now()) / 1000));
  // A flood is turned away by a read, and never queues for the disk with everyone's writes.
  const [before] = await query<Count>(ctx, read, [id, now]);
  if (before && before.hits >= allowance.limit) return wait(before);
  await sweep(ctx, "_bothy_rate_limits");
  const [after] = await execute<Count>(ctx, add, [
    id,
    now + Math.ceil(allowance.windowSeconds * 1000),
    now,
    now,
  ]);
  return after && after.hits > allowance.limit ? wait(after) : 0;
}

/** Takes back one use that came to nothing. */
export async function refundAllowance(ctx: Ctx, allowance: Allowance): Promise<void> {
  await execute(ctx, "update _bothy_rate_limits set hits = hits - 1 where id = ? and hits > 0", [
    idOf(allowance),
  ]);
}

export function tryAgainIn(seconds: number): string {
  const [count, unit] =
    seconds < 60
      ? [seconds, "second"]
      : seconds < 7200
        ? [seconds / 60, "minute"]
        : [seconds / 3600, "hour"];
  return `Try again in ${Math.ceil(count)} ${unit}${count > 1 ? "s" : ""}.`;
}

/** The options of {@link rateLimit}. */
export interface RateLimitOptions {
  /** How many requests are allowed in a window, which opens with the first of them. */
  limit: number;
  windowSeconds: number;
  /** Whose count a request adds to. By default, or where this gives undefined, the client address's. */
  by?: (ctx: RequestCtx) => string | undefined;
  /** Routes whose limits have the same name and window share their counts. By default each route has its own. */
  name?: string;
}

const longestWindowSeconds = 366 * 24 * 3600;

/**
 * Answers 429, with `Retry-After`, past a number of requests. Counts are in the database, so all processes share them.
 *
 * @example post("/invite", { use: [rateLimit({ limit: 10, windowSeconds: 3600, by: (ctx) => ctx.user?.id })] }, invite)
 */
export function rateLimit({ limit, windowSeconds, by, name }: RateLimitOptions): Middleware {
  if (
    !(
      Number.isInteger(limit) &&
      limit > 0 &&
      windowSeconds > 0 &&
      windowSeconds <= longestWindowSeconds
    )
  ) {
    const given = `rateLimit({ limit: ${limit}, windowSeconds: ${windowSeconds} })`;
    const message = `${given}: the limit must be a whole number above 0, and the window above 0 and at most a year.`;
    throw new BothyError("E_RATE_LIMIT_INVALID", message);
  }
  return middleware(async (ctx) => {
    const { method } = ctx.hono.req;
    const chosen = by?.(ctx);
    const seconds = await spendAllowance(ctx, {
      // The last two keep a route's limits apart where it has several. HEAD runs the handler of GET.
      name:
        name ??
        `${method === "HEAD" ? "GET" : method} ${ctx.exchange.pattern} ${limit} ${by !== undefined}`,
      key: chosen === undefined ? `client ${clientNetwork(ctx)}` : `key ${chosen}`,
      limit,
      windowSeconds,
    });
    if (seconds === 0) return;
    const details = { headers: { "retry-after": String(seconds) } };
    throw new BothyError("E_RATE_LIMITED", `Too many requests. ${tryAgainIn(seconds)}`, {
      status: 429,
      details,
    });
  });
}
