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

const isOnlyOrigin = (text: string): boolean => new URL(text).href === `${new URL(text).origin}/`;

/** An address such as https://example.com. A slash at its end is dropped. */
const originSetting = z
  .url({
    protocol: /^https?$/,
    error: "must be an address such as https://example.com",
    // Skips the next check, which would throw for text that is not a URL.
    abort: true,
  })
  .refine(isOnlyOrigin, "must have no path, query or password")
  .transform((text) => new URL(text).origin);

const maxPort = 65535;

/**
 * The settings that the whole library shares. Other folders have a settings.ts of their own, and
 * lib/start.ts lists them all.
 */
export const systemSettings = z.object({
  APP_ENV: z.string().default("prod"),
  PORT: z.int().min(0).max(maxPort).default(8080),
  HOST: z.string().default("127.0.0.1"),
  BASE_URL: originSetting.optional(),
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

/**
 * The library's settings. lib/start.ts merges in those of the other folders. The two below are
 * optional in the schema, and `loadConfig` fills them in.
 */
export interface LibraryConfig extends z.output<typeof systemSettings> {
  BASE_URL: string;
  APP_SECRET: string;
}

/** True in any environment but dev and test, so that one named "staging" is as strict as prod. */
export const isProd = (config: Pick<Config, "APP_ENV">): boolean =>
  !["dev", "test"].includes(config.APP_ENV);
