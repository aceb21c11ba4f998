// What a request's headers say about its client.

import type { Ctx } from "../../system/system.ts";
import { isRequest, type RequestCtx } from "./request-ctx.ts";

/** Returns a request header, by its lower-case name. */
export const header = (ctx: RequestCtx, name: string): string | undefined =>
  ctx.hono.req.header(name);

/** Whether htmx sent the request. */
export const isHtmx = (ctx: RequestCtx): boolean => header(ctx, "hx-request") === "true";

/**
 * Whether htmx will put the answer inside a page that is already open. It is false for a plain
 * request, a boosted link and a step back in history, which all need the whole page.
 */
export function wantsFragment(ctx: Ctx): boolean {
  if (!isRequest(ctx) || !isHtmx(ctx) || header(ctx, "hx-history-restore-request")) return false;
  const type = header(ctx, "hx-request-type");
  return type === undefined ? !header(ctx, "hx-boosted") : type !== "full";
}

/** Whether the client is a program, to be refused with JSON rather than a page or a redirect. */
export function wantsJson(ctx: RequestCtx): boolean {
  const accept = header(ctx, "accept") ?? "";
  return ctx.exchange.json || (accept.includes("json") && !accept.includes("html"));
}

/** Whether the request asks to open a websocket. */
export const isUpgrade = (ctx: RequestCtx): boolean =>
  header(ctx, "upgrade")?.toLowerCase() === "websocket";
