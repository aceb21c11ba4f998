// The settings of the outside services: mail providers, captchas and the address check.

import { z } from "zod";
import { parseAddress } from "./mail/address.ts";
import { mailProviders, type ProviderName, providerNames } from "./mail/providers/list.ts";

/** Where a service's API is. A test points it at a stand-in. */
const apiUrl = (defaultUrl: string): z.ZodDefault<z.ZodURL> =>
  z.url({ protocol: /^https?$/ }).default(defaultUrl);

export const outboundSettings = z
  .object({
    MAIL_PROVIDER: z.enum(["console", ...providerNames]).optional(),
    MAIL_FROM: z
      .string()
      .refine(parseAddress, "must be an address such as App <hello@example.com>")
      .optional(),

    // Each provider in mail/providers/list.ts has a setting that switches it on, and may have more.
    SMTP_URL: z
      .url({ protocol: /^smtps?$/, error: "must be like smtps://user:password@mail.example.com" })
      .optional(),
    MAILERSEND_API_KEY: z.string().optional(),
    MAILERSEND_URL: apiUrl("https://api.mailersend.com/v1/email"),
    RESEND_API_KEY: z.string().optional(),
    RESEND_URL: apiUrl("https://api.resend.com/emails"),

    // For captcha.ts.
    RECAPTCHA_SITE_KEY: z.string().optional(),
    RECAPTCHA_SECRET_KEY: z.string().optional(),
    RECAPTCHA_MIN_SCORE: z.number().min(0).max(1).default(0.5),
    RECAPTCHA_URL: apiUrl("https://www.google.com/recaptcha/api/siteverify"),
    TURNSTILE_SITE_KEY: z.string().optional(),
    TURNSTILE_SECRET_KEY: z.string().optional(),
    TURNSTILE_URL: apiUrl("https://challenges.cloudflare.com/turnstile/v0/siteverify"),

    // For address-check.ts. Mailgun only checks addresses here, and is not a mail provider.
    MAILGUN_API_KEY: z.string().optional(),
    MAILGUN_URL: apiUrl("https://api.mailgun.net/v4/address/validate"),
  })
  .superRefine((settings, { addIssue }) => {
    const report: ReportProblem = (setting, message) =>
      addIssue({ code: "custom", path: [setting], message });
    checkMailSettings(settings.MAIL_PROVIDER, settings, report);
    checkCaptchaSettings(settings, report);
  });

type ReportProblem = (setting: string, message: string) => void;

/** Checks that the settings lead to one provider at most, and that it has what it needs. */
function checkMailSettings(
  chosen: ProviderName | "console" | undefined,
  settings: Record<string, unknown>,
  report: ReportProblem,
): void {
  if (chosen === "console") return;

  const keysSet = providerNames
    .map((name) => mailProviders[name].keySetting)
    .filter((setting) => settings[setting]);

  if (chosen) {
    const { keySetting } = mailProviders[chosen];
    if (!settings[keySetting]) report(keySetting, `MAIL_PROVIDER=${chosen} needs it`);
  } else if (keysSet.length > 1) {
    report("MAIL_PROVIDER", `it must choose between ${keysSet.join(" and ")}`);
  }

  if (keysSet.length > 0 && !settings.MAIL_FROM) {
    report("MAIL_FROM", `${keysSet[0]} needs an address to send from`);
  }
}

const captchaKeyPairs = [
  ["RECAPTCHA_SITE_KEY", "RECAPTCHA_SECRET_KEY"],
  ["TURNSTILE_SITE_KEY", "TURNSTILE_SECRET_KEY"],
] as const;

/** Checks that one captcha at most is switched on, with both of its keys. */
function checkCaptchaSettings(settings: Record<string, unknown>, report: ReportProblem): void {
  for (const [siteKey, secretKey] of captchaKeyPairs) {
    if (settings[siteKey] && !settings[secretKey]) report(secretKey, `${siteKey} needs it`);
    if (settings[secretKey] && !settings[siteKey]) report(siteKey, `${secretKey} needs it`);
  }

  if (settings.RECAPTCHA_SITE_KEY && settings.TURNSTILE_SITE_KEY) {
    report("TURNSTILE_SITE_KEY", "cannot be used together with RECAPTCHA_SITE_KEY");
  }
}
