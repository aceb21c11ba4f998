// What `POST /auth/send` does: checks the request, opens an attempt, and mails its link and code.

import { mailgunObjection } from "../outbound/address-check.ts";
import { captchaOf, verifyCaptcha } from "../outbound/captcha.ts";
import { sendMail } from "../outbound/mail/send-mail.ts";
import { BothyError } from "../schema/error.ts";
import { onceField } from "../web/request/input.ts";
import type { RequestCtx } from "../web/request/request-ctx.ts";
import { type Allowance, refundAllowance, spendAllowance, tryAgainIn } from "./allowance.ts";
import { deleteAttempt, openAttempt, repeatSeconds } from "./attempts.ts";
import { markBrowser, secretFrom } from "./browser-secret.ts";
import { captchaAction } from "./captcha-widget.tsx";
import { clientAddress, clientNetwork } from "./client-address.ts";
import { defaultMail } from "./default-mail.tsx";
import { signLinkToken } from "./link-token.ts";
import { clearMark, setMark, wasDone } from "./once.tsx";
import type { EmailAuthOptions } from "./options.ts";
import { reasons, type SignInReason } from "./reasons.ts";
import { returnPath } from "./return-path.ts";
import { normalAddress, schemaObjection, userTable } from "./users.ts";

/** Why a form was not accepted, and how to show it again. */
export interface Refusal {
  reason: SignInReason;
  /** The message. By default, the reason's own from reasons.ts. */
  error?: string;
  /** By default, 422. */
  status?: number;
  headers?: Record<string, string>;
}

/** How many mails a window allows, where the settings do not say. */
const usualLimits = { perClient: 30, perAddress: 5, windowSeconds: 3600 };
/** In dev the limits can be tried out, but are hard to meet by accident and gone in a minute. */
const devLimits = { perClient: 100, perAddress: 20, windowSeconds: 60 };

function mailAllowances(ctx: RequestCtx, email: string): Record<"client" | "address", Allowance> {
  const { perClient, perAddress, windowSeconds } =
    ctx.config.APP_ENV === "dev" ? devLimits : usualLimits;
  return {
    client: {
      name: "bothy sign-in client",
      key: clientNetwork(ctx),
      limit: ctx.config.SIGN_IN_LIMIT_PER_CLIENT ?? perClient,
      windowSeconds,
    },
    address: {
      name: "bothy sign-in address",
      key: email,
      limit: ctx.config.SIGN_IN_LIMIT_PER_ADDRESS ?? perAddress,
      windowSeconds,
    },
  };
}

async function limitRefusal(ctx: RequestCtx, allowance: Allowance): Promise<Refusal | undefined> {
  const waitSeconds = await spendAllowance(ctx, allowance);
  if (waitSeconds === 0) return undefined;

  return {
    reason: "rate-limited",
    error: `${reasons["rate-limited"]} ${tryAgainIn(waitSeconds)}`,
    status: 429,
    headers: { "retry-after": String(waitSeconds) },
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

/** Matches a JWT or the start of one. Every JWT begins with "eyJ", which is `{"` in base64. */
const jwtPattern = /eyJ[\w.-]*/g;

/** A provider's error may quote the mail that it refused, whole or in part. */
const withoutLinkAndCode = (message: string, code: string): string =>
  message.replace(jwtPattern, "[secret]").replaceAll(code, "[secret]");

/** One request for a mail, whose address is well formed. */
interface MailRequest {
  options: EmailAuthOptions;
  fields: Record<string, string>;
  email: string;
  /** The secret for a browser that has none yet. By default, a random one. */
  browserSecret?: string;
}

/** Does all that follows the client's limit and the captcha. */
async function checkAndMail(ctx: RequestCtx, request: MailRequest): Promise<Refusal | undefined> {
  const { options, fields, email, browserSecret } = request;
  // In this order, and after the captcha, a robot cannot use up someone else's allowance, and no
  // paid service is called without a limit.
  const allowances = mailAllowances(ctx, email);
  const refusal =
    (await limitRefusal(ctx, allowances.address)) ?? (await addressRefusal(ctx, options, email));
  if (refusal) return refusal;

  const browser = markBrowser(ctx, browserSecret);
  const { id, code } = await openAttempt(ctx, browser, email, returnPath(ctx, fields.next));
  const link = `${ctx.config.BASE_URL}/auth/verify/${await signLinkToken(ctx, id)}`;
  const writeMail = options.mail ?? defaultMail;
  try {
    const mail = await writeMail(ctx, { email, link, code });
    await sendMail(ctx, { ...mail, to: email });
    return undefined;
  } catch (err) {
    await deleteAttempt(ctx, id);
    const providerFailed = err instanceof BothyError && err.code === "E_MAIL_FAILED";
    if (!providerFailed) throw err;

    const cause = withoutLinkAndCode(err.message, code);
    ctx.log.error({ code: err.code }, `Could not send a sign-in mail. ${cause}`);
    // Someone who kept trying through an outage should not be locked out once it is over.
    await refundAllowance(ctx, allowances.address);
    return { reason: "mail-failed", status: 503 };
  }
}

/**
 * A captcha's token is good for one check. So if a form passes that and is then refused, a mark
 * lets its second send through to the same refusal.
 */
async function passCaptchaAndMail(
  ctx: RequestCtx,
  request: MailRequest,
): Promise<Refusal | undefined> {
  const passKey = JSON.stringify(["captcha", request.browserSecret, request.fields]);
  if (!captchaOf(ctx) || (await wasDone(ctx, passKey))) return checkAndMail(ctx, request);

  const failure = await captchaRefusal(ctx, request.fields);
  if (failure) return failure;
  const refusal = await checkAndMail(ctx, request);
  if (refusal) await setMark(ctx, passKey, "done", repeatSeconds);
  return refusal;
}

/** How long a second send waits for the first, whose process may have died. */
const longestSendSeconds = 60;

/** Mails once for a form that may come twice. The second send waits to learn how the first went. */
async function mailOnce(
  ctx: RequestCtx,
  request: MailRequest,
  once: string,
): Promise<Refusal | undefined> {
  // The browser drops the first answer, so the second must bring the same cookie.
  const key = secretFrom(ctx, "browser", [once, request.email, clientNetwork(ctx)]);
  const { client } = mailAllowances(ctx, request.email);

  while (!(await wasDone(ctx, key))) {
    const limited = await limitRefusal(ctx, client);
    if (limited) return limited;
    if (!(await setMark(ctx, key, "running", longestSendSeconds))) {
      await refundAllowance(ctx, client);
      continue;
    }

    let isSent = false;
    try {
      const refusal = await passCaptchaAndMail(ctx, { ...request, browserSecret: key });
      isSent = refusal === undefined;
      return refusal;
    } finally {
      await (isSent ? setMark(ctx, key, "done", repeatSeconds) : clearMark(ctx, key));
    }
  }
  markBrowser(ctx, key);
  return undefined;
}

/**
 * Mails a link and a code, or returns why not. It never looks at the users, so no reply can tell
 * who has an account.
 */
export async function sendSignInMail(
  ctx: RequestCtx,
  options: EmailAuthOptions,
  fields: Record<string, string>,
): Promise<Refusal | undefined> {
  // Throws for a mistake in the schema, which should show now and not when the link is opened.
  userTable(ctx);

  const email = normalAddress(fields.email ?? "");
  if (!email) return { reason: "address-invalid" };
  const objection = await schemaObjection(ctx, email);
  if (objection) {
    ctx.log.warn(`Someone could not sign in. ${objection}`);
    return { reason: "address-refused" };
  }

  const request = { options, fields, email };
  const once = fields[onceField];
  if (once) return mailOnce(ctx, request, once);
  return (
    (await limitRefusal(ctx, mailAllowances(ctx, email).client)) ??
    (await captchaRefusal(ctx, fields)) ??
    checkAndMail(ctx, request)
  );
}
