// Protection against cross-site request forgery (CSRF). A browser proves where a request came from
// by its Sec-Fetch-Site or Origin header. A client that sends neither needs a token.

import { hash, randomBytes } from "node:crypto";
import type { Markup } from "../../html/markup.ts";
import { BothyError } from "../../schema/error.ts";
import { withCtx } from "../../system/render.ts";
import { sign, unsign } from "../../system/signing.ts";
import { formTypes, mediaTypeOf, readForm } from "../request/body.ts";
import { isHttps, readCookie, writeCookie } from "../request/cookies.ts";
import { header, isUpgrade } from "../request/headers.ts";
import { isRequest, type RequestCtx } from "../request/request-ctx.ts";
import { type Middleware, middleware } from "./ctx-middleware.ts";

/** The form field that carries the token. Routes' schemas never see it. */
export const tokenField = "_csrf";
/** Holds a random id for the browser, to which its tokens are tied. */
const cookieName = "bothy_csrf";
const browserIdBytes = 18;
const safeMethods = ["GET", "HEAD", "OPTIONS"];

function provesOrigin(ctx: RequestCtx, trustedOrigins: readonly string[]): boolean {
  const site = header(ctx, "sec-fetch-site");
  // "none" means that the person made the request, as by typing an address.
  if (site === "same-origin" || site === "none") return true;

  const origin = header(ctx, "origin");
  if (origin === undefined) return false;
  if (trustedOrigins.includes(origin)) return true;
  if (site !== undefined) return false;

  // Browsers send no Sec-Fetch-Site to a plain HTTP address, such as a dev server opened from a
  // phone, so Origin alone has to decide.
  if (origin === ctx.config.BASE_URL) return true;
  const { host } = new URL(ctx.hono.req.url);
  return origin === `https://${host}` || (origin === `http://${host}` && !isHttps(ctx));
}

/** What a token signs: a hash of the browser's id and its user's, which gives away neither. */
const tokenSubject = (ctx: RequestCtx, browserId: string): string =>
  hash("sha256", `${browserId} ${ctx.user?.id ?? ""}`, "base64url");

/** Returns the browser's id, and gives the browser one if it has none. */
function ensureBrowserId(ctx: RequestCtx): string {
  const sentId = readCookie(ctx, cookieName);
  if (sentId) return sentId;

  // An earlier token in this response may have set an id, in a line like "bothy_csrf=ID; Path=/".
  const setCookieLine = ctx.exchange.cookies?.get(cookieName) ?? "";
  const earlierId = /=([^;]+)/.exec(setCookieLine)?.[1];
  const id = earlierId ?? randomBytes(browserIdBytes).toString("base64url");
  writeCookie(ctx, cookieName, id);
  return id;
}

/**
 * Returns a token for clients that send neither `Origin` nor `Sec-Fetch-Site`. It goes in
 * `X-CSRF-Token` or a `_csrf` field.
 */
export function csrfToken(ctx: RequestCtx): string {
  return sign(ctx, "csrf", tokenSubject(ctx, ensureBrowserId(ctx)));
}

/** A hidden field holding {@link csrfToken}. Current browsers do not need it. */
export const CsrfField = (): Markup =>
  withCtx(
    (ctx) => isRequest(ctx) && <input type="hidden" name={tokenField} value={csrfToken(ctx)} />,
  );

async function tokenInForm(ctx: RequestCtx): Promise<unknown> {
  const { upload } = ctx.exchange;
  if (upload?.isStreamed) return upload.peekAt(tokenField);
  const fields = formTypes.includes(mediaTypeOf(ctx)) ? await readForm(ctx) : [];
  return fields.find(([name]) => name === tokenField)?.[1];
}

async function hasValidToken(ctx: RequestCtx): Promise<boolean> {
  const browserId = readCookie(ctx, cookieName);
  if (!browserId) return false;

  const token = header(ctx, "x-csrf-token") ?? (await tokenInForm(ctx));
  return typeof token === "string" && unsign(ctx, "csrf", token) === tokenSubject(ctx, browserId);
}

async function requireToken(ctx: RequestCtx): Promise<void> {
  if (await hasValidToken(ctx)) return;
  const message =
    "This request did not show that it came from this site, so it was refused. " +
    "Reload the page and try again. " +
    "A script must send this site's Origin header, or a token in X-CSRF-Token." +
    (ctx.exchange.upload ? ` In a form, the ${tokenField} field must come before the files.` : "");
  throw new BothyError("E_CROSS_SITE", message, { status: 403 });
}

/**
 * Refuses an unsafe request or a websocket upgrade unless its headers prove the same origin or it
 * has a token. `trustedOrigins` are other sites, such as `https://shop.example.com`, whose pages
 * may post here.
 */
export const crossSiteCheck = ({
  trustedOrigins = [],
}: {
  trustedOrigins?: readonly string[];
} = {}): Middleware =>
  middleware((ctx) => {
    const isSafe = safeMethods.includes(ctx.hono.req.method) && !isUpgrade(ctx);
    if (isSafe || provesOrigin(ctx, trustedOrigins)) return undefined;
    return requireToken(ctx);
  });
