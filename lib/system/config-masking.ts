// Decides which settings are secret, and keeps their values out of a printed config and the log.

import { inspect } from "node:util";
import type { z } from "zod";
import { isSecret } from "../schema/secret.ts";
import { passwordInUrl } from "../schema/url-password.ts";
import type { RawSetting } from "./config-sources.ts";

/** Matches APP_SECRET, SMTP_PASS and RESEND_API_KEY, but not TURNSTILE_SITE_KEY. */
const secretName = /SECRET|TOKEN|PASS(WORD)?$|PRIVATE|(?<!SITE|PUBLIC)_KEY$/;

/** A shorter value would match too much ordinary text in the log. So would bare digits. */
const minLengthHiddenInLog = 8;

/** Whether a setting is secret: by its name, its file, a password in its URL, or its schema. */
export function isSecretSetting(
  key: string,
  { text, source }: RawSetting,
  schema: z.ZodType | undefined,
): boolean {
  return (
    secretName.test(key) ||
    source.endsWith(".secret.env") ||
    passwordInUrl(text) !== undefined ||
    (schema !== undefined && isSecret(schema))
  );
}

/** Returns a copy of the values that shows "[secret]" for the secret ones when it is printed. */
export function maskWhenPrinted(values: object, secretKeys: ReadonlySet<string>): object {
  const masked = (): object => ({
    ...values,
    ...Object.fromEntries([...secretKeys].map((key) => [key, "[secret]"])),
  });
  return Object.defineProperties(
    { ...values },
    { toJSON: { value: masked }, [inspect.custom]: { value: masked } },
  );
}

/** Returns the texts that the logger must replace wherever they turn up. */
export function textsToHideInLog(
  settings: ReadonlyMap<string, RawSetting>,
  values: Record<string, unknown>,
  secretKeys: ReadonlySet<string>,
): string[] {
  const texts = new Set<string>();
  for (const key of secretKeys) {
    // BASE_URL may stand in a secret file, but hiding it would spoil the links in logged mail.
    if (key === "BASE_URL") continue;

    // A secret may show as it was written, as its URL's password, or as its parsed value or list.
    const written = settings.get(key)?.text;
    for (const form of [written, passwordInUrl(written ?? ""), values[key]].flat()) {
      if (typeof form === "string" && form.length >= minLengthHiddenInLog && /\D/.test(form)) {
        texts.add(form);
      }
    }
  }
  return [...texts];
}
