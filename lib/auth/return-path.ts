import { readCookie, writeCookie } from "../web/request/cookies.ts";
import { header, isHtmx } from "../web/request/headers.ts";
import type { RequestCtx } from "../web/request/request-ctx.ts";

export const returnCookie = "bothy_return";
const lifetimeSeconds = 3600;
/** Escaped for its cookie, a path must stay within a browser's 4,096 bytes. */
const longestEscaped = 3500;

/** A URL's path, query and fragment, if it is safe to redirect to. */
function pathOf(url: URL | null): string | undefined {
  // "/.//example.com" is on this site, but its path is "//example.com", which a browser would take for another.
  if (!url || !/^\/(?![/\\]|auth\/)/.test(url.pathname)) return undefined;
  const path = url.pathname + url.search + url.hash;
  return encodeURIComponent(path).length <= longestEscaped ? path : undefined;
}

/** The page that a refused request stood for. The address of a form's action or a fragment is not a page. */
function wantedPage(ctx: RequestCtx): string | undefined {
  const { method, url } = ctx.hono.req;
  if (isHtmx(ctx))
    return method === "GET" && header(ctx, "hx-boosted") ? url : header(ctx, "hx-current-url");
  if ((header(ctx, "sec-fetch-dest") ?? "document") !== "document") return undefined;
  return method === "GET" ? url : header(ctx, "referer");
}

/** Notes where to come back to. It goes in a cookie, so that the app's sign-in form has nothing to pass along. */
export function rememberPage(ctx: RequestCtx): void {
  const path = pathOf(URL.parse(wantedPage(ctx) ?? ""));
  if (path) writeCookie(ctx, returnCookie, path, lifetimeSeconds);
}

/** Where to go after signing in: the form's `next` or the remembered page, and only ever on this site. */
export function returnPath(ctx: RequestCtx, next: string | undefined): string | undefined {
  const wanted = next || readCookie(ctx, returnCookie);
  const url = wanted ? URL.parse(wanted, ctx.config.BASE_URL) : null;
  return url?.origin === ctx.config.BASE_URL ? pathOf(url) : undefined;
}
