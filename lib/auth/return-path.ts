// Remembers the page that someone wanted before they had to sign in, and leads back to it safely.

import { clearCookie, readCookie, writeCookie } from "../web/request/cookies.ts";
import { header, isHtmx } from "../web/request/headers.ts";
import type { RequestCtx } from "../web/request/request-ctx.ts";

const returnCookie = "bothy_return";
const cookieLifetimeSeconds = 3600;
/** Escaped for its cookie, a path must stay well within a browser's limit of 4,096 bytes. */
const maxEscapedLength = 3500;

/**
 * Matches a path that starts with one slash and is not under /auth/. The URL "/.//example.com" is
 * on this site, but its path is "//example.com", which a browser would take for another site.
 */
const safePathStart = /^\/(?![/\\]|auth\/)/;

/** Returns a URL's path, query and fragment, if that is safe to redirect to. */
function safePathOf(url: URL | null): string | undefined {
  if (!url || !safePathStart.test(url.pathname)) return undefined;

  const path = url.pathname + url.search + url.hash;
  return encodeURIComponent(path).length <= maxEscapedLength ? path : undefined;
}

/**
 * Returns the URL of the page that a request stands for. A form's action and an htmx fragment are
 * not pages, so for those it is the page that they came from.
 */
function wantedPage(ctx: RequestCtx): string | undefined {
  const { method, url } = ctx.hono.req;
  if (isHtmx(ctx)) {
    const isBoostedLink = method === "GET" && header(ctx, "hx-boosted");
    return isBoostedLink ? url : header(ctx, "hx-current-url");
  }

  // An image, a script or a `fetch` stands for no page.
  if ((header(ctx, "sec-fetch-dest") ?? "document") !== "document") return undefined;
  return method === "GET" ? url : header(ctx, "referer");
}

/** Notes where to come back to in a cookie, so that a sign-in form has nothing to pass along. */
export function rememberPage(ctx: RequestCtx): void {
  const path = safePathOf(URL.parse(wantedPage(ctx) ?? ""));
  if (path) writeCookie(ctx, returnCookie, path, cookieLifetimeSeconds);
}

/** Removes the note that {@link rememberPage} made. */
export function forgetPage(ctx: RequestCtx): void {
  clearCookie(ctx, returnCookie);
}

/**
 * Returns where to go after signing in: the form's field `next`, or else the remembered page. It is
 * only ever a path on this site.
 */
export function returnPath(ctx: RequestCtx, next: string | undefined): string | undefined {
  const wanted = next || readCookie(ctx, returnCookie);
  const url = wanted ? URL.parse(wanted, ctx.config.BASE_URL) : null;
  return url?.origin === ctx.config.BASE_URL ? safePathOf(url) : undefined;
}
