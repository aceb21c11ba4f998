// Asks Mailgun's validation service whether an address is worth mailing. Signing in uses it.

import { z } from "zod";
import type { Ctx } from "../system/system.ts";
import { serviceKey } from "./service-key.ts";

const verdictSchema = z.object({
  result: z.string(),
  risk: z.string().nullish(),
  is_disposable_address: z.boolean().nullish(),
  did_you_mean: z.string().nullish(),
});

/** Shorter than the client's default, because someone is waiting at the sign-in form. */
const timeoutMs = 5000;

/** Returns Mailgun's verdict on an address. A failure is logged, and gives undefined. */
function askMailgun(
  ctx: Ctx,
  key: string,
  address: string,
): Promise<z.output<typeof verdictSchema> | undefined> {
  return ctx.http
    .post(ctx.config.MAILGUN_URL, {
      headers: { authorization: `Basic ${Buffer.from(`api:${key}`).toString("base64")}` },
      body: new URLSearchParams({ address }),
      timeout: timeoutMs,
    })
    .json(verdictSchema)
    .catch((err) => {
      ctx.log.error({ err }, "Could not check an address with Mailgun, so it was let through");
      return undefined;
    });
}

/**
 * Returns why Mailgun advises against mailing an address, in words for the person who typed it.
 * Without a key, or where Mailgun cannot say, there is no objection: the check only saves bounces,
 * and Mailgun's outage must not lock everyone out.
 */
export async function mailgunObjection(ctx: Ctx, address: string): Promise<string | undefined> {
  const key = serviceKey(ctx, "MAILGUN_API_KEY");
  if (!key) return undefined;

  const verdict = await askMailgun(ctx, key, address);
  if (!verdict) return undefined;
  if (verdict.is_disposable_address) {
    return "That is a throwaway address. Use one that you will keep.";
  }

  const wouldBounce = ["undeliverable", "do_not_send"].includes(verdict.result);
  if (!wouldBounce && verdict.risk !== "high") return undefined;

  const advice = verdict.did_you_mean
    ? `Did you mean ${verdict.did_you_mean}?`
    : "Check it, or use another.";
  return `We cannot send mail to that address. ${advice}`;
}
