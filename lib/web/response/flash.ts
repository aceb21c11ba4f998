import { sign, unsign } from "../../system/signing.ts";
import type { Ctx } from "../../system/system.ts";
import { clearCookie, readCookie, writeCookie } from "../request/cookies.ts";
import { isRequest, type RequestCtx } from "../request/request-ctx.ts";

/** A message for the next page that the person sees. */
export interface Flash {
  message: string;
  kind: "info" | "success" | "error";
}

const cookie = "bothy_flash";
const lifetimeSeconds = 300;
const longestMessage = 400;
/** Browsers drop a cookie past 4,096 bytes, and base64 adds a third. */
const mostBytes = 2700;

function waiting(ctx: RequestCtx): Flash[] {
  ctx.exchange.flash ??= JSON.parse(unsign(ctx, "flash", readCookie(ctx, cookie) ?? "") ?? "[]");
  return ctx.exchange.flash as Flash[];
}

/** Keeps a message, in a signed cookie, until a page shows it with {@link takeFlash}. */
export function flash(ctx: RequestCtx, message: string, kind: Flash["kind"] = "success"): void {
  const messages = waiting(ctx);
  const cut =
    message.length > longestMessage
      ? `${message.slice(0, longestMessage - 1).toWellFormed()}…`
      : message;
  messages.push({ message: cut, kind });
  while (Buffer.byteLength(JSON.stringify(messages)) > mostBytes) messages.shift();
  writeCookie(ctx, cookie, sign(ctx, "flash", JSON.stringify(messages)), lifetimeSeconds);
}

/** The waiting messages, which are then forgotten. There are none outside a request, as on a static page. */
export function takeFlash(ctx: Ctx): Flash[] {
  if (!isRequest(ctx)) return [];
  const messages = waiting(ctx).splice(0);
  if (messages.length > 0) clearCookie(ctx, cookie);
  return messages;
}
