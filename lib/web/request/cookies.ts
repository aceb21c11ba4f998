// The library's own cookies: the session, the flash messages and the like. Hono's helpers parse
// and write them. An app sets its cookies with those helpers too, on `ctx.hono`.

import { generateCookie, getCookie } from "hono/cookie";
import type { Ctx } from "../../system/system.ts";
import { header } from "./headers.ts";
import type { RequestCtx } from "./request-ctx.ts";

/**
 * Whether the site is served over HTTPS. It goes by BASE_URL: behind a proxy the request itself is
 * plain HTTP, and Safari drops a Secure cookie on localhost.
 */
export const isHttps = (ctx: Ctx): boolean => ctx.config.BASE_URL.startsWith("https:");

/** Over HTTPS, the `__Host-` prefix keeps a sibling subdomain from planting such a cookie. */
const fullNameOf = (ctx: Ctx, name: string): string => (isHttps(ctx) ? `__Host-${name}` : name);

/** Matches at `lastIndex` a value with no quotes or escapes, such as `=a1.b-2;`. */
const plainValue = /=([\w.-]*)(?:;|$)/y;

/** Returns the value of one of the library's cookies. */
export function readCookie(ctx: RequestCtx, name: string): string | undefined {
  const cookies = header(ctx, "cookie");
  if (cookies === undefined) return undefined;
  const fullName = fullNameOf(ctx, name);
  const start = cookies.indexOf(fullName);
  if (start < 0) return undefined;

  // Each signed-in request comes here, and the value that a browser sends back needs no parser.
  const startsAPair = start === 0 || cookies.endsWith("; ", start);
  if (startsAPair) {
    plainValue.lastIndex = start + fullName.length;
    const match = plainValue.exec(cookies);
    if (match) return match[1];
  }
  return getCookie(ctx.hono, fullName);
}

/** Sets an HttpOnly, SameSite=Lax cookie. Without a lifetime it lasts until the browser closes. */
export function writeCookie(
  ctx: RequestCtx,
  name: string,
  value: string,
  lifetimeSeconds?: number,
): void {
  const line = generateCookie(fullNameOf(ctx, name), value, {
    path: "/",
    httpOnly: true,
    sameSite: "Lax",
    secure: isHttps(ctx),
    maxAge: lifetimeSeconds,
  });
  ctx.exchange.cookies ??= new Map();
  ctx.exchange.cookies.set(name, line);
}

/** Tells the browser to forget a cookie. */
export const clearCookie = (ctx: RequestCtx, name: string): void => writeCookie(ctx, name, "", 0);
