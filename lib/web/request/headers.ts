// What a request's headers say about its client.

import type { Ctx } from "../../system/system.ts";
import { accepts, jsonType, likingFor, rulesOut } from "../openapi/media-types.ts";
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
  if (ctx.exchange.json) return true;
  const accept = header(ctx, "accept") ?? "";
  if (rulesOut(accept, "text/html") && accepts(accept, jsonType)) return true;
  return likingFor(accept, "json") > likingFor(accept, "html");
}

/** Whether the client asks for a page or a part of one, and does not just take anything. */
export const wantsHtml = (ctx: RequestCtx): boolean =>
  !wantsJson(ctx) && (isHtmx(ctx) || likingFor(header(ctx, "accept") ?? "", "html") > 0);

/** Whether the request asks to open a websocket. */
export const isUpgrade = (ctx: RequestCtx): boolean =>
  header(ctx, "upgrade")?.toLowerCase() === "websocket";
