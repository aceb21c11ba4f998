import { hash, randomBytes } from "node:crypto";
import type { Markup } from "../../html/markup.ts";
import { BothyError } from "../../schema/error.ts";
import { withCtx } from "../../system/render.ts";
import { sign, unsign } from "../../system/signing.ts";
import { formTypes, mediaType, readForm } from "../request/body.ts";
import { isHttps, readCookie, writeCookie } from "../request/cookies.ts";
import { header, isUpgrade } from "../request/headers.ts";
import { isRequest, type RequestCtx } from "../request/request-ctx.ts";
import { type Middleware, middleware } from "./ctx-middleware.ts";

export const tokenField = "_csrf";
const cookie = "bothy_csrf";
const safeMethods = ["GET", "HEAD", "OPTIONS"];

function provesOrigin(ctx: RequestCtx, trusted: readonly string[]): boolean {
  const site = header(ctx, "sec-fetch-site");
  if (site === "same-origin" || site === "none") return true;
  const origin = header(ctx, "origin");
  if (origin === undefined) return false;
  if (trusted.includes(origin)) return true;
  if (site !== undefined) return false;
  if (origin === ctx.config.BASE_URL) return true;
  // Browsers send no Sec-Fetch-Site to a plain HTTP address, such as a dev server opened from a phone.
  const { host } = new URL(ctx.hono.req.url);
  return origin === `https://${host}` || (origin === `http://${host}` && !isHttps(ctx));
}

/** Ties a token to one browser's cookie and to whoever is signed in there, and gives away neither. */
const subject = (ctx: RequestCtx, browser: string): string =>
  hash("sha256", `${browser} ${ctx.user?.id ?? ""}`, "base64url");

/** A token for clients that send neither `Origin` nor `Sec-Fetch-Site`, to go in `X-CSRF-Token` or a `_csrf` field. */
export function csrfToken(ctx: RequestCtx): string {
  let browser = readCookie(ctx, cookie);
  if (!browser) {
    browser =
      /=([^;]+)/.exec(ctx.exchange.cookies?.get(cookie) ?? "")?.[1] ??
      randomBytes(18).toString("base64url");
    writeCookie(ctx, cookie, browser);
  }
  return sign(ctx, "csrf", subject(ctx, browser));
}

/** A hidden field holding {@link csrfToken}. Current browsers do not need it. */
export const CsrfField = (): Markup =>
  withCtx(
    (ctx) => isRequest(ctx) && <input type="hidden" name={tokenField} value={csrfToken(ctx)} />,
  );

async function requireToken(ctx: RequestCtx): Promise<void> {
  const browser = readCookie(ctx, cookie);
  if (browser) {
    const fields = formTypes.includes(mediaType(ctx)) ? await readForm(ctx) : [];
    const token = header(ctx, "x-csrf-token") ?? fields.find(([name]) => name === tokenField)?.[1];
    if (typeof token === "string" && unsign(ctx, "csrf", token) === subject(ctx, browser)) return;
  }
  const message =
    "This request did not show that it came from this site, so it was refused. Reload the page and try again. " +
    "A script must send this site's Origin header, or a token in X-CSRF-Token.";
  throw new BothyError("E_CROSS_SITE", message, { status: 403 });
}

/**
 * Refuses an unsafe request or a websocket upgrade unless its headers prove the same origin or it has a token.
 * `trustedOrigins` are other sites, such as `https://shop.example.com`, whose pages may post here.
 */
export const crossSiteCheck = ({
  trustedOrigins = [],
}: {
  trustedOrigins?: readonly string[];
} = {}): Middleware =>
  middleware((ctx) => {
    const safe = safeMethods.includes(ctx.hono.req.method) && !isUpgrade(ctx);
    return safe || provesOrigin(ctx, trustedOrigins) ? undefined : requireToken(ctx);
  });
