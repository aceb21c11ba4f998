import { BothyError } from "../schema/error.ts";
import { type Middleware, middleware } from "../web/middleware/ctx-middleware.ts";
import type { RequestCtx } from "../web/request/request-ctx.ts";
import { spendAllowance, tryAgainIn } from "./allowance.ts";
import { clientNetwork } from "./client-address.ts";

/** The options of {@link rateLimit}. */
export interface RateLimitOptions {
  /** How many requests are allowed in a window, which opens with the first of them. */
  limit: number;
  windowSeconds: number;
  /**
   * Returns whose count a request adds to. By default, or where this returns undefined, requests
   * are counted by the client's address.
   */
  by?: (ctx: RequestCtx) => string | undefined;
  /**
   * Routes whose limits have the same name and window share their counts. By default each route has
   * its own.
   */
  name?: string;
}

/** A leap year. */
const maxWindowSeconds = 366 * 24 * 3600;

function checkLimitAndWindow(limit: number, windowSeconds: number): void {
  const limitIsValid = Number.isInteger(limit) && limit > 0;
  const windowIsValid = windowSeconds > 0 && windowSeconds <= maxWindowSeconds;
  if (limitIsValid && windowIsValid) return;

  throw new BothyError(
    "E_RATE_LIMIT_INVALID",
    `rateLimit({ limit: ${limit}, windowSeconds: ${windowSeconds} }): ` +
      "the limit must be a whole number above 0, and the window above 0 and at most a year.",
  );
}

/** Returns the name for a limit that was given none, which is its route's alone. */
function routeLimitName(ctx: RequestCtx, limit: number, hasBy: boolean): string {
  // HEAD runs the handler of GET, so the two share a count.
  const method = ctx.hono.req.method === "HEAD" ? "GET" : ctx.hono.req.method;
  // `limit` and `hasBy` keep the counts apart where one route has several limits.
  return `${method} ${ctx.exchange.pattern} ${limit} ${hasBy}`;
}

/**
 * Answers 429, with `Retry-After`, past a number of requests. The counts are in the database, so
 * all processes share them.
 *
 * @example
 * const tenAnHour = rateLimit({ limit: 10, windowSeconds: 3600, by: (ctx) => ctx.user?.id });
 * post("/invite", { use: [tenAnHour] }, invite);
 */
export function rateLimit({ limit, windowSeconds, by, name }: RateLimitOptions): Middleware {
  checkLimitAndWindow(limit, windowSeconds);

  return middleware(async (ctx) => {
    const appKey = by?.(ctx);
    const waitSeconds = await spendAllowance(ctx, {
      name: name ?? routeLimitName(ctx, limit, by !== undefined),
      key: appKey === undefined ? `client ${clientNetwork(ctx)}` : `key ${appKey}`,
      limit,
      windowSeconds,
    });
    if (waitSeconds === 0) return;

    throw new BothyError("E_RATE_LIMITED", `Too many requests. ${tryAgainIn(waitSeconds)}`, {
      status: 429,
      details: { headers: { "retry-after": String(waitSeconds) } },
    });
  });
}
