import type { LibraryConfig } from "../system/settings.ts";
import type { System } from "../system/system.ts";

/** The name of a setting that switches on an outside service. settings.ts declares them. */
export type ServiceKeySetting = Extract<
  keyof LibraryConfig,
  `${string}_${"KEY" | "TOKEN"}` | "SMTP_URL"
>;

/**
 * Returns the value of a setting that switches on an outside service. In a test it counts only
 * where the test's own `env` gives it, so that a key in a config file or the shell never makes a
 * test send real mail.
 */
export function serviceKey(ctx: System, setting: ServiceKeySetting): string | undefined {
  if (ctx.config.APP_ENV === "test" && !ctx.env?.[setting]) return undefined;
  return ctx.config[setting];
}
