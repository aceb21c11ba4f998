import { z } from "zod";
import type { Ctx } from "../system/system.ts";
import { serviceKey } from "./settings.ts";

const reply = z.object({
  result: z.string(),
  risk: z.string().nullish(),
  is_disposable_address: z.boolean().nullish(),
  did_you_mean: z.string().nullish(),
});

const timeoutMs = 5000;

/**
 * Why Mailgun advises against mailing an address, in words for the person who typed it. Without a key, or where
 * Mailgun cannot say, there is no objection: the check saves bounces, and its outage must not lock everyone out.
 */
export async function mailgunObjection(ctx: Ctx, address: string): Promise<string | undefined> {
  const key = serviceKey(ctx, "MAILGUN_API_KEY");
  if (!key) return undefined;
  const headers = { authorization: `Basic ${Buffer.from(`api:${key}`).toString("base64")}` };
  const verdict = await ctx.http
    .post(ctx.config.MAILGUN_URL, {
      headers,
      body: new URLSearchParams({ address }),
      timeout: timeoutMs,
    })
    .json(reply)
    .catch(
      (err) =>
        void ctx.log.error(
          { err },
          "Could not check an address with Mailgun, so it was let through",
        ),
    );
  if (verdict?.is_disposable_address)
    return "That is a throwaway address. Use one that you will keep.";
  if (
    !verdict ||
    !(["undeliverable", "do_not_send"].includes(verdict.result) || verdict.risk === "high")
  ) {
    return undefined;
  }
  const advice = verdict.did_you_mean
    ? `Did you mean ${verdict.did_you_mean}?`
    : "Check it, or use another.";
  return `We cannot send mail to that address. ${advice}`;
}
