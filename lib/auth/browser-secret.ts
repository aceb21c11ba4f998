// The cookie by which a browser is known again from one step of signing in to the next.

import { createHmac } from "node:crypto";
import { signingKeys } from "../system/signing.ts";
import type { Ctx } from "../system/system.ts";
import { readCookie, writeCookie } from "../web/request/cookies.ts";
import type { RequestCtx } from "../web/request/request-ctx.ts";
import { hashOf, randomSecret } from "../web/session/session-table.ts";
import { linkLifetimeSeconds } from "./link-token.ts";

const browserCookie = "bothy_sign_in";
/** 32 bytes in base64url. */
const secretPattern = /^[\w-]{43}$/;

export function readBrowserSecret(ctx: RequestCtx): string | undefined {
  const cookie = readCookie(ctx, browserCookie) ?? "";
  return secretPattern.test(cookie) ? cookie : undefined;
}

/** Returns what an attempt's `browser` holds if this browser asked for it. "" matches none. */
export function browserHash(ctx: RequestCtx): string {
  const secret = readBrowserSecret(ctx);
  return secret ? hashOf(secret) : "";
}

/**
 * Sets the cookie, and returns the secret's hash. A browser keeps the secret that it has, so that a
 * slow mail still works after another was asked for.
 */
export function markBrowser(ctx: RequestCtx, newSecret: string = randomSecret()): string {
  const secret = readBrowserSecret(ctx) ?? newSecret;
  writeCookie(ctx, browserCookie, secret, linkLifetimeSeconds);
  return hashOf(secret);
}

/** Returns a secret on which two requests agree without storing it. `parts` must include one. */
export const secretFrom = (ctx: Ctx, purpose: "browser" | "session", parts: string[]): string =>
  createHmac("sha256", signingKeys(ctx, `sign-in ${purpose}`)[0])
    .update(JSON.stringify(parts))
    .digest("base64url");
