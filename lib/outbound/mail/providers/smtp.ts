import type { Address } from "../address.ts";
import type { MailProvider } from "./provider.ts";

/** How long to wait for each of DNS, the connection and the server's greeting. */
const connectTimeoutMs = 10_000;
/** How long to wait for any later answer. */
const answerTimeoutMs = 20_000;

const thisMachine = ["localhost", "127.0.0.1", "[::1]"];

const forNodemailer = ({ email, name = "" }: Address): { address: string; name: string } => ({
  address: email,
  name,
});

/** Any SMTP server, through nodemailer, which is loaded for the first mail. */
export const smtp: MailProvider = {
  keySetting: "SMTP_URL",

  async send(_ctx, { from, to, replyTo, ...content }, url) {
    const { createTransport } = await import("nodemailer");
    const isLocal = thisMachine.includes(new URL(url).hostname);
    const transport = createTransport({
      url,
      // Where STARTTLS is optional, anyone on the path can strip it and read the password and the
      // sign-in links. A relay on this machine has no path, and seldom a valid certificate. The
      // URL's query can overrule both options.
      requireTLS: !isLocal,
      ignoreTLS: isLocal,
      dnsTimeout: connectTimeoutMs,
      connectionTimeout: connectTimeoutMs,
      greetingTimeout: connectTimeoutMs,
      socketTimeout: answerTimeoutMs,
    });

    try {
      const { rejected = [] } = await transport.sendMail({
        ...content,
        from: forNodemailer(from),
        to: to.map(forNodemailer),
        replyTo: replyTo && forNodemailer(replyTo),
      });
      if (rejected.length > 0) {
        throw new Error(`The server refused ${rejected.join(", ")}, and took it for the others.`);
      }
    } finally {
      transport.close();
    }
  },
};
