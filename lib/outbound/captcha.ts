// The server's side of a captcha: asks Google's reCAPTCHA or Cloudflare's Turnstile whether a token
// from a form is good. The browser's side is auth/captcha-widget.tsx.

import { randomUUID } from "node:crypto";
import { z } from "zod";
import type { Ctx } from "../system/system.ts";
import { isHttpError } from "./http/http-error.ts";
import { serviceKey } from "./service-key.ts";

/** A captcha service, with this app's keys for it. */
export interface CaptchaService {
  name: "recaptcha" | "turnstile";
  siteKey: string;
  secret: string;
  /** The form field that carries the token. */
  field: string;
}

/** Returns the captcha service that the settings switch on, if any. */
export function captchaOf(ctx: Ctx): CaptchaService | undefined {
  const recaptchaSecret = serviceKey(ctx, "RECAPTCHA_SECRET_KEY");
  if (recaptchaSecret) {
    return {
      name: "recaptcha",
      siteKey: ctx.config.RECAPTCHA_SITE_KEY ?? "",
      secret: recaptchaSecret,
      field: "g-recaptcha-response",
    };
  }

  const turnstileSecret = serviceKey(ctx, "TURNSTILE_SECRET_KEY");
  if (turnstileSecret) {
    return {
      name: "turnstile",
      siteKey: ctx.config.TURNSTILE_SITE_KEY ?? "",
      secret: turnstileSecret,
      field: "cf-turnstile-response",
    };
  }

  return undefined;
}

/** What a visitor sent as proof of not being a robot. */
export interface Challenge {
  token: string;
  /** What the page said that the token was for. */
  action: string;
  clientAddress: string;
}

/** Both services answer in this shape. Only reCAPTCHA gives a score. */
const verificationSchema = z.object({
  success: z.boolean(),
  score: z.number().optional(),
  action: z.string().nullish(),
  hostname: z.string().nullish(),
  "error-codes": z.array(z.string()).default([]),
});

type Verification = z.output<typeof verificationSchema>;

/** A longer token cannot be real, and is refused without a call to the service. */
const maxTokenLength = { recaptcha: 16_384, turnstile: 2048 };

/**
 * The token that Turnstile's test site keys give. Only a test secret accepts it, and the answer
 * then has a made-up host and action.
 */
const turnstileTestToken = "XXXX.DUMMY.TOKEN.XXXX";

/** The error codes that blame the service or this app's settings. */
const notTheVisitorsFault = [
  "missing-input-secret",
  "invalid-input-secret",
  "bad-request",
  "internal-error",
];

/** Returns a refusal that came with an error status as an answer. Throws any other error again. */
function refusalIn(error: unknown): Verification {
  const answer = isHttpError(error) ? verificationSchema.safeParse(error.data).data : undefined;
  if (answer && !answer.success) return answer;
  throw error;
}

async function askService(
  ctx: Ctx,
  service: CaptchaService,
  challenge: Challenge,
): Promise<Verification> {
  const body = new URLSearchParams({
    secret: service.secret,
    response: challenge.token,
    remoteip: challenge.clientAddress,
  });

  // A token verifies only once, so reCAPTCHA is never asked twice.
  if (service.name === "recaptcha") {
    return ctx.http
      .post(ctx.config.RECAPTCHA_URL, { body, retry: 0 })
      .json(verificationSchema)
      .catch(refusalIn);
  }

  // Turnstile takes a key that makes it safe to ask again.
  body.set("idempotency_key", randomUUID());
  const askTurnstile = (): Promise<Verification> =>
    ctx.http
      .post(ctx.config.TURNSTILE_URL, { body, retry: { methods: ["post"] } })
      .json(verificationSchema)
      .catch(refusalIn);
  const first = await askTurnstile();
  return first["error-codes"].includes("internal-error") ? askTurnstile() : first;
}

/** Whether the service's answer shows that a person filled in this form. */
function passes(
  ctx: Ctx,
  service: CaptchaService,
  challenge: Challenge,
  { success, score = 0, action, hostname }: Verification,
): boolean {
  if (!success) return false;
  if (service.name === "turnstile" && challenge.token === turnstileTestToken) return true;
  if (service.name === "recaptcha" && score < ctx.config.RECAPTCHA_MIN_SCORE) return false;

  // A token that was earned on another site or form under the same key proves nothing here.
  return (
    hostname?.toLowerCase() === new URL(ctx.config.BASE_URL).hostname &&
    action?.toLowerCase() === challenge.action
  );
}

/**
 * Asks the service about a token. "unavailable" is a fault of the service or of the settings, and
 * is logged as an error.
 */
export async function verifyCaptcha(
  ctx: Ctx,
  service: CaptchaService,
  challenge: Challenge,
): Promise<"passed" | "failed" | "unavailable"> {
  const { token } = challenge;
  if (token === "" || token.length > maxTokenLength[service.name]) return "failed";

  try {
    const verification = await askService(ctx, service, challenge);
    const { score = 0, action, hostname, "error-codes": codes } = verification;
    if (codes.some((code) => notTheVisitorsFault.includes(code))) {
      throw new Error(`It said ${codes.join(", ")}.`);
    }
    if (passes(ctx, service, challenge, verification)) return "passed";

    ctx.log.info({ codes, hostname, action, score }, `A visitor failed ${service.name}`);
    return "failed";
  } catch (err) {
    ctx.log.error({ err }, `Could not check a ${service.name} token`);
    return "unavailable";
  }
}
