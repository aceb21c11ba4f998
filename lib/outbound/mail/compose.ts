// Checks the mail that an app passes to `sendMail`, and renders it for a provider.

import type { Markup } from "../../html/markup.ts";
import { BothyError } from "../../schema/error.ts";
import { render } from "../../system/render.ts";
import type { Ctx } from "../../system/system.ts";
import { type Address, oneLine, parseAddress } from "./address.ts";
import { plainText } from "./plain-text.ts";
import type { OutgoingMail } from "./providers/provider.ts";

/** A mail to send. An address is `a@example.com` or `Name <a@example.com>`. */
export interface Mail {
  /** Up to 50 recipients, who see each other. */
  to: string | readonly string[];
  subject: string;
  /** The body, as JSX. */
  html?: Markup;
  /** By default, made from `html`. */
  text?: string;
  /** By default, the setting `MAIL_FROM`. */
  from?: string;
  replyTo?: string;
}

const maxRecipients = 50;
/** How much of a faulty address an error quotes. */
const maxQuotedLength = 300;

const invalidMail = (problem: string): BothyError =>
  new BothyError("E_MAIL_INVALID", `sendMail: ${problem}`);

function checkedAddress(field: string, text: unknown): Address {
  const address = typeof text === "string" ? parseAddress(text) : undefined;
  if (address) return address;

  const quoted = JSON.stringify(text)?.slice(0, maxQuotedLength);
  throw invalidMail(
    `"${field}" is ${quoted}, ` +
      "which is not one address such as a@example.com or Name <a@example.com>.",
  );
}

/** Returns the mail with its addresses parsed and its bodies made, or throws `E_MAIL_INVALID`. */
export async function composeMail(ctx: Ctx, mail: Mail): Promise<OutgoingMail> {
  const to = [mail.to].flat();
  if (to.length === 0 || to.length > maxRecipients) {
    throw invalidMail(`"to" has ${to.length} addresses, and must have 1 to ${maxRecipients}.`);
  }

  const subject = typeof mail.subject === "string" ? oneLine(mail.subject) : "";
  if (!subject) throw invalidMail('"subject" is missing or empty.');

  if (!mail.html && !mail.text) throw invalidMail('there is no body. Give "html" (JSX) or "text".');
  if (typeof mail.html === "string") {
    throw invalidMail('"html" is a string. Give JSX, or raw(html) for HTML that is safe.');
  }
  const html = mail.html && (await render(ctx, mail.html));

  return {
    from: checkedAddress("from", mail.from ?? ctx.config.MAIL_FROM ?? "app@localhost"),
    to: to.map((text) => checkedAddress("to", text)),
    replyTo: mail.replyTo === undefined ? undefined : checkedAddress("replyTo", mail.replyTo),
    subject,
    text: mail.text ?? plainText(html ?? ""),
    html,
  };
}
