import type { Markup } from "../../html/markup.ts";
import { BothyError } from "../../schema/error.ts";
import { render } from "../../system/render.ts";
import { isProd } from "../../system/settings.ts";
import type { Ctx, System } from "../../system/system.ts";
import { isHttpError } from "../http/http-error.ts";
import { providerKeys, serviceKey } from "../settings.ts";
import { type Address, formatAddress, oneLine, parseAddress } from "./address.ts";
import { plainText } from "./plain-text.ts";
import { type Message, providers } from "./providers/list.ts";
import { keepMail } from "./sent-mail.ts";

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

type ProviderName = keyof typeof providers;

const mostRecipients = 50;
const longestReason = 500;

function providerOf(ctx: System): { name: ProviderName; key: string } | undefined {
  for (const name of Object.keys(providers) as ProviderName[]) {
    const key = serviceKey(ctx, providerKeys[name]);
    if (key && (ctx.config.MAIL_PROVIDER ?? name) === name) return { name, key };
  }
  return undefined;
}

export function warnOfConsoleMail(sys: System): void {
  if (!isProd(sys.config) || sys.config.MAIL_PROVIDER || providerOf(sys)) return;
  sys.log.warn(
    "No mail provider is set, so mail goes to this log, sign-in links included. Set MAIL_FROM and one of " +
      `${Object.values(providerKeys).join(", ")} in config/${sys.config.APP_ENV}.secret.env.`,
  );
}

const invalid = (problem: string): BothyError =>
  new BothyError("E_MAIL_INVALID", `sendMail: ${problem}`);

function address(field: string, text: unknown): Address {
  const parsed = typeof text === "string" && parseAddress(text);
  if (parsed) return parsed;
  const shown = JSON.stringify(text)?.slice(0, 300);
  throw invalid(
    `"${field}" is ${shown}, which is not one address such as a@example.com or Name <a@example.com>.`,
  );
}

async function compose(ctx: Ctx, mail: Mail): Promise<Message> {
  const to = [mail.to].flat();
  if (to.length === 0 || to.length > mostRecipients) {
    throw invalid(`"to" has ${to.length} addresses, and must have 1 to ${mostRecipients}.`);
  }
  const subject = typeof mail.subject === "string" && oneLine(mail.subject);
  if (!subject) throw invalid('"subject" is missing or empty.');
  if (!mail.html && !mail.text) throw invalid('there is no body. Give "html" (JSX) or "text".');
  if (typeof mail.html === "string")
    throw invalid('"html" is a string. Give JSX, or raw(html) for HTML that is safe.');
  const html = mail.html && (await render(ctx, mail.html));
  return {
    from: address("from", mail.from ?? ctx.config.MAIL_FROM ?? "app@localhost"),
    to: to.map((text) => address("to", text)),
    replyTo: mail.replyTo === undefined ? undefined : address("replyTo", mail.replyTo),
    subject,
    text: mail.text ?? plainText(html ?? ""),
    html,
  };
}

function reasonFor(error: unknown): string {
  if (!isHttpError(error)) return error instanceof Error ? error.message : String(error);
  const { data = "", response } = error;
  return `status ${response.status} ${typeof data === "string" ? data : JSON.stringify(data)}`;
}

/**
 * Sends a mail by the provider that the settings name. With none, it is written to the log, or in a test only kept
 * in `app.mail`. Throws `E_MAIL_FAILED` where the provider does not take it.
 *
 * @example await sendMail(ctx, { to: "a@example.com", subject: "Welcome", html: <p>Glad you came.</p> });
 */
export async function sendMail(ctx: Ctx, mail: Mail): Promise<void> {
  const message = await compose(ctx, mail);
  const { from, replyTo, subject, text, html = "" } = message;
  const to = message.to.map(formatAddress).join(", ");
  const provider = providerOf(ctx);
  if (provider) {
    await providers[provider.name](ctx, message, provider.key).catch((cause) => {
      const reason = oneLine(reasonFor(cause)).slice(0, longestReason);
      const details = {
        provider: provider.name,
        status: isHttpError(cause) ? cause.response.status : undefined,
      };
      throw new BothyError("E_MAIL_FAILED", `${provider.name} did not send the mail: ${reason}`, {
        cause,
        details,
      });
    });
  } else if (ctx.config.APP_ENV !== "test") {
    // The log is the only way to this mail, so no LOG_LEVEL short of silence may hide it.
    const level =
      (["info", "warn", "error"] as const).find((name) => ctx.log.isLevelEnabled(name)) ?? "fatal";
    ctx.log[level](`Mail to ${to}: ${subject}\n\n${text}\n`);
  }
  const sender = { from: formatAddress(from), ...(replyTo && { replyTo: formatAddress(replyTo) }) };
  keepMail(ctx, { ...sender, to, subject, text, html, sentAt: new Date() });
}
