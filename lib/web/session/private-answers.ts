// Keeps what is answered to a known visitor out of every cache.

import type { RequestCtx } from "../request/request-ctx.ts";

/** The cookie that holds a session's secret. */
export const sessionCookie = "bothy_session";

/**
 * The Cache-Control of an answer that is for one visitor, or undefined for any other. It takes
 * "no-store": Back shows a "no-cache" page without asking the server, even after a sign-out.
 */
export function privateCacheControl({ user, session, exchange }: RequestCtx): string | undefined {
  // A request that ends its session has no visitor left, but its answer may still be about them.
  const isPrivate = user || session || exchange.cookies?.has(sessionCookie);
  return isPrivate ? "private, no-store" : undefined;
}
