import { randomUUID } from "node:crypto";
import type { Ctx } from "../../../system/system.ts";
import type { providerKeys } from "../../settings.ts";
import { type Address, formatAddress } from "../address.ts";

/** A mail that has been checked and rendered. */
export interface Message {
  from: Address;
  to: Address[];
  replyTo: Address | undefined;
  subject: string;
  text: string;
  html: string | undefined;
}

/** Resolves when the provider has taken the mail. `key` is the value of the setting that switches it on. */
type Provider = (ctx: Ctx, message: Message, key: string) => Promise<void>;

const smtpTimeoutMs = 10_000;

const smtp: Provider = async (_ctx, { from, to, replyTo, ...content }, url) => {
  const { createTransport } = await import("nodemailer");
  const local = ["localhost", "127.0.0.1", "[::1]"].includes(new URL(url).hostname);
  const transport = createTransport({
    url,
    // Where STARTTLS is optional, anyone on the path can strip it and read the password and the sign-in links. A
    // relay on this machine has no path, and seldom a valid certificate. The URL's query can overrule both.
    requireTLS: !local,
    ignoreTLS: local,
    dnsTimeout: smtpTimeoutMs,
    connectionTimeout: smtpTimeoutMs,
    greetingTimeout: smtpTimeoutMs,
    socketTimeout: 2 * smtpTimeoutMs,
  });
  const mailbox = ({ email, name = "" }: Address): { address: string; name: string } => ({
    address: email,
    name,
  });
  try {
    const addresses = {
      from: mailbox(from),
      to: to.map(mailbox),
      replyTo: replyTo && mailbox(replyTo),
    };
    const { rejected = [] } = await transport.sendMail({ ...content, ...addresses });
    if (rejected.length > 0)
      throw new Error(`The server refused ${rejected.join(", ")}, and took it for the others.`);
  } finally {
    transport.close();
  }
};

const mailersend: Provider = async (ctx, { from, to, replyTo, ...content }, key) => {
  const { retryOnly429 } = await import("../../http/ky-client.ts");
  const response = await ctx.http.post(ctx.config.MAILERSEND_URL, {
    headers: { authorization: `Bearer ${key}`, accept: "application/json" },
    json: {
      ...content,
      from,
      to: to.map(({ email, name }) => ({ email, name: name?.replace(/[;,]/g, "") })),
      reply_to: replyTo,
      // Tracking would pass each sign-in link through their servers.
      settings: { track_clicks: false },
    },
    // It takes no idempotency key, so after any other failure a second try could be a second mail.
    retry: retryOnly429,
  });
  const body = await response.text();
  if (response.headers.get("x-send-paused") === "true")
    throw new Error("Sending is paused for this account.");
  if (body.includes("ALL_SUPPRESSED"))
    throw new Error("Every recipient is on the account's suppression list.");
};

const resend: Provider = async (ctx, { from, to, replyTo, ...content }, key) => {
  await ctx.http
    .post(ctx.config.RESEND_URL, {
      headers: { authorization: `Bearer ${key}`, "idempotency-key": randomUUID() },
      json: {
        ...content,
        from: formatAddress(from),
        to: to.map(formatAddress),
        reply_to: replyTo && formatAddress(replyTo),
      },
      // The key is new and the payload fixed, so a 409 can only mean that an earlier try is still being handled.
      retry: { statusCodes: [408, 409, 429, 500, 502, 503, 504] },
    })
    .text();
};

export const providers: Record<keyof typeof providerKeys, Provider> = { smtp, mailersend, resend };
