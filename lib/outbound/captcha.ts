import { randomUUID } from "node:crypto";
import { z } from "zod";
import type { Ctx } from "../system/system.ts";
import { isHttpError } from "./http/http-error.ts";
import { serviceKey } from "./settings.ts";

/** The captcha that the settings switch on. */
export interface CaptchaService {
  name: "recaptcha" | "turnstile";
  siteKey: string;
  secret: string;
  /** The form field that carries its token. */
  field: string;
}

export function captchaOf(ctx: Ctx): CaptchaService | undefined {
  const { RECAPTCHA_SITE_KEY = "", TURNSTILE_SITE_KEY = "" } = ctx.config;
  const google = serviceKey(ctx, "RECAPTCHA_SECRET_KEY");
  if (google)
    return {
      name: "recaptcha",
      siteKey: RECAPTCHA_SITE_KEY,
      secret: google,
      field: "g-recaptcha-response",
    };
  const secret = serviceKey(ctx, "TURNSTILE_SECRET_KEY");
  return secret
    ? { name: "turnstile", siteKey: TURNSTILE_SITE_KEY, secret, field: "cf-turnstile-response" }
    : undefined;
}

export interface Challenge {
  token: string;
  /** What the page said that the token was for. */
  action: string;
  clientAddress: string;
}

const reply = z.object({
  success: z.boolean(),
  score: z.number().optional(),
  action: z.string().nullish(),
  hostname: z.string().nullish(),
  "error-codes": z.array(z.string()).default([]),
});

const longestToken = { recaptcha: 16_384, turnstile: 2048 };
/** What Turnstile's test site keys give. Only a test secret accepts it, with a made-up host and action. */
const dummyToken = "XXXX.DUMMY.TOKEN.XXXX";
const notTheVisitorsFault = [
  "missing-input-secret",
  "invalid-input-secret",
  "bad-request",
  "internal-error",
];

async function ask(
  ctx: Ctx,
  service: CaptchaService,
  challenge: Challenge,
): Promise<z.output<typeof reply>> {
  const body = new URLSearchParams({ secret: service.secret, response: challenge.token });
  body.set("remoteip", challenge.clientAddress);
  // A token verifies once. Only Turnstile has a key that makes it safe to ask again.
  const repeatable = service.name === "turnstile";
  if (repeatable) body.set("idempotency_key", randomUUID());
  const url = repeatable ? ctx.config.TURNSTILE_URL : ctx.config.RECAPTCHA_URL;
  const post = (): Promise<z.output<typeof reply>> =>
    ctx.http
      .post(url, { body, retry: repeatable ? { methods: ["post"] } : 0 })
      .json(reply)
      .catch((error) => {
        const refusal = isHttpError(error) && reply.safeParse(error.data).data;
        if (refusal && !refusal.success) return refusal;
        throw error;
      });
  const first = await post();
  return repeatable && first["error-codes"].includes("internal-error") ? post() : first;
}

/** Asks the service about a token. "unavailable" is a fault of the service or of the settings, and is logged. */
export async function verifyCaptcha(
  ctx: Ctx,
  service: CaptchaService,
  challenge: Challenge,
): Promise<"passed" | "failed" | "unavailable"> {
  if (challenge.token === "" || challenge.token.length > longestToken[service.name])
    return "failed";
  try {
    const {
      success,
      score = 0,
      action,
      hostname,
      "error-codes": codes,
    } = await ask(ctx, service, challenge);
    if (codes.some((code) => notTheVisitorsFault.includes(code)))
      throw new Error(`It said ${codes.join(", ")}.`);
    // A token that was earned on another site or form under the same key proves nothing about this one.
    const ours =
      (service.name === "turnstile" && challenge.token === dummyToken) ||
      (hostname?.toLowerCase() === new URL(ctx.config.BASE_URL).hostname &&
        action?.toLowerCase() === challenge.action);
    if (
      success &&
      ours &&
      (service.name === "turnstile" || score >= ctx.config.RECAPTCHA_MIN_SCORE)
    )
      return "passed";
    ctx.log.info({ codes, hostname, action, score }, `A visitor failed ${service.name}`);
    return "failed";
  } catch (err) {
    ctx.log.error({ err }, `Could not check a ${service.name} token`);
    return "unavailable";
  }
}
