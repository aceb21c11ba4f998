import { z } from "zod";
import type { System } from "../system/system.ts";
import { parseAddress } from "./mail/address.ts";

/** The setting that switches on each mail provider. */
export const providerKeys = {
  smtp: "SMTP_URL",
  mailersend: "MAILERSEND_API_KEY",
  resend: "RESEND_API_KEY",
} as const;

const captchaPairs = [
  ["RECAPTCHA_SITE_KEY", "RECAPTCHA_SECRET_KEY"],
  ["TURNSTILE_SITE_KEY", "TURNSTILE_SECRET_KEY"],
] as const;

const service = (address: string): z.ZodDefault<z.ZodURL> =>
  z.url({ protocol: /^https?$/ }).default(address);

export const outboundSettings = z
  .object({
    MAIL_PROVIDER: z.enum(["console", "smtp", "mailersend", "resend"]).optional(),
    MAIL_FROM: z
      .string()
      .refine(parseAddress, "must be an address such as App <hello@example.com>")
      .optional(),
    SMTP_URL: z
      .url({ protocol: /^smtps?$/, error: "must be like smtps://user:password@mail.example.com" })
      .optional(),
    MAILERSEND_API_KEY: z.string().optional(),
    MAILERSEND_URL: service("https://api.mailersend.com/v1/email"),
    RESEND_API_KEY: z.string().optional(),
    RESEND_URL: service("https://api.resend.com/emails"),
    RECAPTCHA_SITE_KEY: z.string().optional(),
    RECAPTCHA_SECRET_KEY: z.string().optional(),
    RECAPTCHA_MIN_SCORE: z.number().min(0).max(1).default(0.5),
    RECAPTCHA_URL: service("https://www.google.com/recaptcha/api/siteverify"),
    TURNSTILE_SITE_KEY: z.string().optional(),
    TURNSTILE_SECRET_KEY: z.string().optional(),
    TURNSTILE_URL: service("https://challenges.cloudflare.com/turnstile/v0/siteverify"),
    MAILGUN_API_KEY: z.string().optional(),
    MAILGUN_URL: service("https://api.mailgun.net/v4/address/validate"),
  })
  .superRefine((settings, { addIssue }) => {
    const fault = (key: string, message: string): void =>
      addIssue({ code: "custom", path: [key], message });
    const chosen = settings.MAIL_PROVIDER;
    const present = Object.values(providerKeys).filter((key) => settings[key]);
    if (chosen !== "console") {
      if (chosen && !settings[providerKeys[chosen]])
        fault(providerKeys[chosen], `MAIL_PROVIDER=${chosen} needs it`);
      if (!chosen && present.length > 1)
        fault("MAIL_PROVIDER", `it must choose between ${present.join(" and ")}`);
      if (present.length > 0 && !settings.MAIL_FROM)
        fault("MAIL_FROM", `${present[0]} needs an address to send from`);
    }
    for (const [site, secret] of captchaPairs) {
      if (settings[site] && !settings[secret]) fault(secret, `${site} needs it`);
      if (settings[secret] && !settings[site]) fault(site, `${secret} needs it`);
    }
    if (captchaPairs.every(([site]) => settings[site])) {
      fault("TURNSTILE_SITE_KEY", "cannot be used together with RECAPTCHA_SITE_KEY");
    }
  });

type ServiceKey = Extract<keyof z.output<typeof outboundSettings>, `${string}_KEY` | "SMTP_URL">;

/**
 * A setting that switches on an outside service. In a test it counts only where the test's own `env` gives it, so
 * that a key in a config file or the shell never makes a test send real mail.
 */
export const serviceKey = (ctx: System, key: ServiceKey): string | undefined =>
  ctx.config.APP_ENV === "test" && !ctx.env?.[key] ? undefined : ctx.config[key];
