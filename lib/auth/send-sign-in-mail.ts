import { mailgunObjection } from "../outbound/address-check.ts";
import { captchaOf, verifyCaptcha } from "../outbound/captcha.ts";
import { sendMail } from "../outbound/mail/send-mail.ts";
import { BothyError } from "../schema/error.ts";
import type { RequestCtx } from "../web/request/request-ctx.ts";
import { openAttempt, spendAttempt } from "./attempts.ts";
import { captchaAction } from "./captcha-widget.tsx";
import { clientAddress, clientNetwork } from "./client-address.ts";
import { defaultMail } from "./defaults.tsx";
import { signLink } from "./link-token.ts";
import type { EmailAuthOptions } from "./options.ts";
import { type Allowance, refundAllowance, spendAllowance, tryAgainIn } from "./rate-limit.ts";
import { reasons, type SignInReason } from "./reasons.ts";
import { returnPath } from "./return-path.ts";
import { normalAddress, userTable } from "./users.ts";

/** A form to show again, and why. */
export interface Refusal {
  reason: SignInReason;
  /** By default, the reason's own words. */
  error?: string;
  /** By default, 422. */
  status?: number;
  headers?: Record<string, string>;
}

function allowances(ctx: RequestCtx, email: string): Record<"client" | "address", Allowance> {
  // In dev the limits can be tried out, but are hard to meet by accident and gone in a minute.
  const dev = ctx.config.APP_ENV === "dev";
  const { SIGN_IN_LIMIT_PER_CLIENT = dev ? 100 : 30, SIGN_IN_LIMIT_PER_ADDRESS = dev ? 20 : 5 } =
    ctx.config;
  const windowSeconds = dev ? 60 : 3600;
  return {
    client: {
      name: "bothy sign-in client",
      key: clientNetwork(ctx),
      limit: SIGN_IN_LIMIT_PER_CLIENT,
      windowSeconds,
    },
    address: {
      name: "bothy sign-in address",
      key: email,
      limit: SIGN_IN_LIMIT_PER_ADDRESS,
      windowSeconds,
    },
  };
}

async function limitRefusal(ctx: RequestCtx, allowance: Allowance): Promise<Refusal | undefined> {
  const seconds = await spendAllowance(ctx, allowance);
  if (seconds === 0) return undefined;
  const error = `${reasons["rate-limited"]} ${tryAgainIn(seconds)}`;
  return {
    reason: "rate-limited",
    error,
    status: 429,
    headers: { "retry-after": String(seconds) },
  };
}

async function captchaRefusal(
  ctx: RequestCtx,
  fields: Record<string, string>,
): Promise<Refusal | undefined> {
  const service = captchaOf(ctx);
  if (!service) return undefined;
  const challenge = {
    token: fields[service.field] ?? "",
    action: captchaAction,
    clientAddress: clientAddress(ctx),
  };
  const verdict = await verifyCaptcha(ctx, service, challenge);
  if (verdict === "passed") return undefined;
  return verdict === "failed"
    ? { reason: "captcha-failed" }
    : { reason: "captcha-unavailable", status: 503 };
}

async function addressRefusal(
  ctx: RequestCtx,
  options: EmailAuthOptions,
  email: string,
): Promise<Refusal | undefined> {
  const error = (await options.checkAddress?.(ctx, email)) || (await mailgunObjection(ctx, email));
  return error ? { reason: "address-refused", error } : undefined;
}

/** Mails a link and a code, or says why not. It never looks at the users, so no reply can tell who has an account. */
export async function sendSignInMail(
  ctx: RequestCtx,
  options: EmailAuthOptions,
  fields: Record<string, string>,
): Promise<Refusal | undefined> {
  userTable(ctx); // A mistake in the schema should show before a mail goes out, and not when its link is opened.
  const email = normalAddress(fields.email ?? "");
  if (!email) return { reason: "address-invalid" };
  const { client, address } = allowances(ctx, email);
  // In this order a robot cannot use up someone else's allowance, and no paid service is called without a limit.
  const refusal =
    (await limitRefusal(ctx, client)) ??
    (await captchaRefusal(ctx, fields)) ??
    (await limitRefusal(ctx, address)) ??
    (await addressRefusal(ctx, options, email));
  if (refusal) return refusal;

  const { id, code } = await openAttempt(ctx, email, returnPath(ctx, fields.next));
  const link = `${ctx.config.BASE_URL}/auth/verify/${await signLink(ctx, id)}`;
  try {
    await sendMail(ctx, {
      ...(await (options.mail ?? defaultMail)(ctx, { email, link, code })),
      to: email,
    });
    return undefined;
  } catch (err) {
    await spendAttempt(ctx, id);
    if (!(err instanceof BothyError && err.code === "E_MAIL_FAILED")) throw err;
    // A provider's error may quote the mail that it refused, whole or in part. Every JWT starts with "eyJ".
    const cause = err.message.replace(/eyJ[\w.-]*/g, "[secret]").replaceAll(code, "[secret]");
    ctx.log.error({ code: err.code }, `Could not send a sign-in mail. ${cause}`);
    // Someone who kept trying through an outage should not be locked out once it is over.
    await refundAllowance(ctx, address);
    return { reason: "mail-failed", status: 503 };
  }
}
