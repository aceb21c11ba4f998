import { z } from "zod";

/** A comma-separated setting, as a list. */
export const listSetting = z
  .string()
  .default("")
  .transform((text) =>
    text
      .split(",")
      .map((item) => item.trim())
      .filter(Boolean),
  );

const origin = z
  .url({
    protocol: /^https?$/,
    error: "must be an address such as https://example.com",
    abort: true,
  })
  .refine(
    (text) => new URL(text).href === `${new URL(text).origin}/`,
    "must have no path, query or password",
  )
  .transform((text) => new URL(text).origin);

/** The settings that this folder reads. Folders above have their own `settings.ts`, which lib/start.ts merges with these. */
export const systemSettings = z.object({
  APP_ENV: z.string().default("prod"),
  PORT: z.int().min(0).max(65535).default(8080),
  HOST: z.string().default("127.0.0.1"),
  BASE_URL: origin.optional(),
  ROLE: z.enum(["all", "web", "worker"]).default("all"),
  APP_SECRET: z.string().optional(),
  APP_SECRET_OLD: listSetting,
  LOG_LEVEL: z.enum(["trace", "debug", "info", "warn", "error", "fatal", "silent"]).optional(),
  DEBUG_REQUESTS: z.boolean().default(false),
  ADMIN_EMAILS: listSetting,
  SERVER: z.string().optional(),
});

/** The checked settings, at `ctx.config`. An app merges its own into this interface. */
export interface Config extends LibraryConfig {}

export interface LibraryConfig extends z.output<typeof systemSettings> {
  BASE_URL: string;
  APP_SECRET: string;
}

/** Any environment but dev and test, so that one named "staging" is as strict as prod. */
export const isProd = (config: Pick<Config, "APP_ENV">): boolean =>
  !["dev", "test"].includes(config.APP_ENV);
