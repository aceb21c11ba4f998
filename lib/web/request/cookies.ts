import { parse, serialize } from "hono/utils/cookie";
import type { Ctx } from "../../system/system.ts";
import { header } from "./headers.ts";
import type { RequestCtx } from "./request-ctx.ts";

// Judged by BASE_URL: behind a proxy the request itself is plain HTTP, and Safari drops a Secure cookie on localhost.
export const isHttps = (ctx: Ctx): boolean => ctx.config.BASE_URL.startsWith("https:");

/** Over HTTPS, the `__Host-` prefix keeps a sibling subdomain from planting one of the library's cookies. */
const fullName = (ctx: Ctx, name: string): string => (isHttps(ctx) ? `__Host-${name}` : name);

const plainValue = /=([\w.-]*)(?:;|$)/y;

export function readCookie(ctx: RequestCtx, name: string): string | undefined {
  const cookies = header(ctx, "cookie");
  const key = fullName(ctx, name);
  const at = cookies?.indexOf(key) ?? -1;
  if (cookies === undefined || at < 0) return undefined;
  // A signed-in request always comes here, and the value that a browser sends back needs no parser.
  plainValue.lastIndex = at + key.length;
  const plain = (at === 0 || cookies.endsWith("; ", at)) && plainValue.exec(cookies);
  return plain ? plain[1] : parse(cookies, key)[key];
}

/** Sets an HttpOnly, SameSite=Lax cookie. Without a lifetime it lasts until the browser closes. */
export function writeCookie(
  ctx: RequestCtx,
  name: string,
  value: string,
  lifetimeSeconds?: number,
): void {
  const options = {
    path: "/",
    httpOnly: true,
    sameSite: "Lax",
    secure: isHttps(ctx),
    maxAge: lifetimeSeconds,
  } as const;
  ctx.exchange.cookies ??= new Map();
  ctx.exchange.cookies.set(name, serialize(fullName(ctx, name), value, options));
}

export const clearCookie = (ctx: RequestCtx, name: string): void => writeCookie(ctx, name, "", 0);
