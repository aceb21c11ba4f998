import { randomUUID } from "node:crypto";
import { formatAddress } from "../address.ts";
import type { MailProvider } from "./provider.ts";

/** Resend's HTTP API. */
export const resend: MailProvider = {
  keySetting: "RESEND_API_KEY",

  async send(ctx, { from, to, replyTo, ...content }, key) {
    await ctx.http
      .post(ctx.config.RESEND_URL, {
        headers: { authorization: `Bearer ${key}`, "idempotency-key": randomUUID() },
        json: {
          ...content,
          from: formatAddress(from),
          to: to.map(formatAddress),
          reply_to: replyTo && formatAddress(replyTo),
        },
        // The idempotency key is new and the payload is fixed, so a 409 can only mean that an
        // earlier try is still being handled.
        retry: { statusCodes: [408, 409, 429, 500, 502, 503, 504] },
      })
      .text();
  },
};
