import { BothyError } from "../../schema/error.ts";
import type { Ctx } from "../../system/system.ts";
import { isHttpError } from "../http/http-error.ts";
import { type Address, formatAddress, oneLine, withAsciiDomain } from "./address.ts";
import { type ChosenProvider, chooseProvider } from "./choose-provider.ts";
import { composeMail, type Mail } from "./compose.ts";
import { mailProviders } from "./providers/list.ts";
import type { OutgoingMail } from "./providers/provider.ts";
import { keepMail, type SentMail } from "./sent-mail.ts";

/** How much of a provider's answer an error quotes. It may be a whole page of HTML. */
const maxReasonLength = 500;

function failureReason(error: unknown): string {
  if (!isHttpError(error)) return error instanceof Error ? error.message : String(error);

  const { data = "", response } = error;
  return `status ${response.status} ${typeof data === "string" ? data : JSON.stringify(data)}`;
}

/** Not every provider takes an international domain as people write it. */
function withAsciiDomains({ from, to, replyTo, ...content }: OutgoingMail): OutgoingMail {
  const convert = (address: Address): Address => ({
    ...address,
    email: withAsciiDomain(address.email),
  });
  return {
    ...content,
    from: convert(from),
    to: to.map(convert),
    replyTo: replyTo && convert(replyTo),
  };
}

async function deliver(ctx: Ctx, { name, key }: ChosenProvider, mail: OutgoingMail): Promise<void> {
  try {
    await mailProviders[name].send(ctx, withAsciiDomains(mail), key);
  } catch (cause) {
    const reason = oneLine(failureReason(cause)).slice(0, maxReasonLength);
    const status = isHttpError(cause) ? cause.response.status : undefined;
    throw new BothyError("E_MAIL_FAILED", `${name} did not send the mail: ${reason}`, {
      cause,
      details: { provider: name, status },
    });
  }
}

function asSentMail({ from, replyTo, to, subject, text, html = "" }: OutgoingMail): SentMail {
  return {
    from: formatAddress(from),
    ...(replyTo && { replyTo: formatAddress(replyTo) }),
    to: to.map(formatAddress).join(", "),
    subject,
    text,
    html,
    sentAt: new Date(),
  };
}

function writeToLog({ log }: Ctx, { to, subject, text }: SentMail): void {
  // The log is the only way to read this mail, so no LOG_LEVEL short of "silent" may hide it.
  const levels = ["info", "warn", "error"] as const;
  const level = levels.find((name) => log.isLevelEnabled(name)) ?? "fatal";
  log[level](`Mail to ${to}: ${subject}\n\n${text}\n`);
}

/**
 * Sends a mail by the provider that the settings name. With no provider, the mail is written to the
 * log, or in a test only kept in `app.mail`. Throws `E_MAIL_FAILED` if the provider does not take
 * the mail.
 *
 * @example
 * await sendMail(ctx, { to: "a@example.com", subject: "Welcome", html: <p>Glad you came.</p> });
 */
export async function sendMail(ctx: Ctx, mail: Mail): Promise<void> {
  const outgoing = await composeMail(ctx, mail);
  const provider = chooseProvider(ctx);
  if (provider) await deliver(ctx, provider, outgoing);

  const sent = asSentMail(outgoing);
  if (!provider && ctx.config.APP_ENV !== "test") writeToLog(ctx, sent);
  keepMail(ctx, sent);
}
