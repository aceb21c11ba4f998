import type { MailProvider } from "./provider.ts";

/** MailerSend's HTTP API. */
export const mailersend: MailProvider = {
  keySetting: "MAILERSEND_API_KEY",

  async send(ctx, { from, to, replyTo, ...content }, key) {
    // Imported here, so that ky is not loaded at start.
    const { retryOnly429 } = await import("../../http/ky-client.ts");
    const response = await ctx.http.post(ctx.config.MAILERSEND_URL, {
      headers: { authorization: `Bearer ${key}`, accept: "application/json" },
      json: {
        ...content,
        from,
        // MailerSend allows no comma or semicolon in a recipient's name.
        to: to.map(({ email, name }) => ({ email, name: name?.replace(/[;,]/g, "") })),
        reply_to: replyTo,
        // Tracking would pass each sign-in link through MailerSend's servers.
        settings: { track_clicks: false },
      },
      // The API takes no idempotency key, so after any other failure a retry could send it twice.
      retry: retryOnly429,
    });

    // MailerSend answers 202 in these two cases too, although it sends nothing.
    const body = await response.text();
    if (response.headers.get("x-send-paused") === "true") {
      throw new Error("Sending is paused for this account.");
    }
    if (body.includes("ALL_SUPPRESSED")) {
      throw new Error("Every recipient is on the account's suppression list.");
    }
  },
};
