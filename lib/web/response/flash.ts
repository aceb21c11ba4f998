import { sign, unsign } from "../../system/signing.ts";
import type { Ctx } from "../../system/system.ts";
import { clearCookie, readCookie, writeCookie } from "../request/cookies.ts";
import { isRequest, type RequestCtx } from "../request/request-ctx.ts";

/** A message for the next page that the person sees. */
export interface Flash {
  message: string;
  kind: "info" | "success" | "error";
}

const cookieName = "bothy_flash";
const lifetimeSeconds = 300;
/** Short enough that one message always fits the cookie, at 6 bytes for an escaped character. */
const maxMessageLength = 400;
/** Browsers drop a cookie past 4,096 bytes, and base64 adds a third. */
const maxJsonBytes = 2700;

/** Returns the request's own list, so a change to it is seen by later calls. */
function waitingMessages(ctx: RequestCtx): Flash[] {
  if (!ctx.exchange.flash) {
    const json = unsign(ctx, "flash", readCookie(ctx, cookieName) ?? "");
    ctx.exchange.flash = JSON.parse(json ?? "[]");
  }
  return ctx.exchange.flash as Flash[];
}

function shorten(message: string): string {
  if (message.length <= maxMessageLength) return message;
  return `${message.slice(0, maxMessageLength - 1).toWellFormed()}…`;
}

/** Keeps a message, in a signed cookie, until a page shows it with {@link takeFlash}. */
export function flash(ctx: RequestCtx, message: string, kind: Flash["kind"] = "success"): void {
  const messages = waitingMessages(ctx);
  messages.push({ message: shorten(message), kind });
  while (Buffer.byteLength(JSON.stringify(messages)) > maxJsonBytes) messages.shift();
  writeCookie(ctx, cookieName, sign(ctx, "flash", JSON.stringify(messages)), lifetimeSeconds);
}

/**
 * Returns the waiting messages, and forgets them. There are none outside a request, as on a static
 * page.
 */
export function takeFlash(ctx: Ctx): Flash[] {
  if (!isRequest(ctx)) return [];
  const messages = waitingMessages(ctx).splice(0);
  if (messages.length > 0) clearCookie(ctx, cookieName);
  return messages;
}
