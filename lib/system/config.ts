import { randomBytes } from "node:crypto";
import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { inspect } from "node:util";
import type { z } from "zod";
import { checkValue } from "../schema/check-value.ts";
import { coerceText } from "../schema/coerce-text.ts";
import { BothyError } from "../schema/error.ts";
import { didYouMean } from "../schema/suggest.ts";
import { passwordInUrl } from "../schema/url-password.ts";
import { parseEnvFile } from "./env-file.ts";
import { createLogger } from "./logger.ts";
import { recentErrors } from "./recent-errors.ts";
import { type Config, isProd } from "./settings.ts";
import type { System } from "./system.ts";

interface Setting {
  text: string;
  source: string;
}

type Sources = Pick<System, "paths" | "env">;

const shortestSecret = 32;
/** Shorter values, and bare digits, are masked in `ctx.config` but not hunted in log lines: they match too much. */
const shortestScrubbed = 8;

export const newSecret = (): string => randomBytes(32).toString("base64url");

function readConfigFile({ paths }: Sources, name: string): Map<string, string> {
  const file = join(paths.config, name);
  return existsSync(file) ? parseEnvFile(readFileSync(file), `config/${name}`) : new Map();
}

/** The text of each setting from the strongest source that has it, and warnings about keys that nothing reads. */
function gather(
  sources: Sources,
  known: string[],
): { settings: Map<string, Setting>; warnings: string[] } {
  const appEnv = sources.env?.APP_ENV || process.env.APP_ENV || "prod";
  const settings = new Map<string, Setting>();
  const warnings: string[] = [];
  for (const name of ["default.env", `${appEnv}.env`, `${appEnv}.secret.env`]) {
    for (const [key, text] of readConfigFile(sources, name)) {
      if (key === "APP_ENV")
        warnings.push(`config/${name}: APP_ENV chooses the files, so it has no effect in one.`);
      else if (known.includes(key)) settings.set(key, { text, source: `config/${name}` });
      else
        warnings.push(
          `config/${name}: ${key} is not a setting.${didYouMean(key, known) || " Add it to src/config.ts."}`,
        );
    }
  }
  for (const key of known) {
    // Vitest puts Vite's own BASE_URL, which is "/", in the environment.
    const inherited = key === "BASE_URL" && process.env[key] === "/" ? undefined : process.env[key];
    const text = sources.env?.[key] ?? inherited;
    if (text !== undefined) settings.set(key, { text, source: "the environment" });
  }
  settings.set("APP_ENV", { text: appEnv, source: "the environment" });
  // An empty value means unset, which lets a stronger source take back a weaker one's.
  for (const [key, { text }] of settings) if (text === "") settings.delete(key);
  return { settings, warnings };
}

function isSecret(key: string, { text, source }: Setting, schema: z.ZodType | undefined): boolean {
  const named = /SECRET|TOKEN|PASS(WORD)?$|PRIVATE|(?<!SITE|PUBLIC)_KEY$/.test(key);
  return (
    named ||
    source.endsWith(".secret.env") ||
    passwordInUrl(text) !== undefined ||
    schema?.meta()?.secret === true
  );
}

function secretProblem(
  sources: Sources,
  appEnv: string,
  secret: string | undefined,
): string | undefined {
  const fix = `Put the output of \`openssl rand -hex 32\` in config/${appEnv}.secret.env as APP_SECRET=…`;
  if (secret === undefined) return `APP_SECRET is not set. ${fix}`;
  if (secret.length < shortestSecret)
    return `APP_SECRET must have at least ${shortestSecret} characters. ${fix}`;
  if (
    new Set(secret).size < 10 ||
    /change.?(me|this)|example|placeholder|secret|password/i.test(secret)
  ) {
    return `APP_SECRET looks like a placeholder. ${fix}`;
  }
  const shared = ["default.env", "dev.env", "dev.secret.env", "test.env"].find(
    (name) => readConfigFile(sources, name).get("APP_SECRET") === secret,
  );
  return shared && `APP_SECRET is the one in config/${shared}, and ${appEnv} needs its own. ${fix}`;
}

export interface LoadedConfig {
  config: Config;
  secrets: string[];
  warnings: string[];
}

/** Reads and checks the settings, reporting every problem at once. */
export function loadConfig(sources: Sources, schemas: readonly z.ZodObject[]): LoadedConfig {
  const fields: Record<string, z.ZodType> = Object.assign(
    {},
    ...schemas.map((schema) => schema.shape),
  );
  const { settings, warnings } = gather(sources, Object.keys(fields));
  const secretKeys = new Set(
    [...settings].filter(([key, set]) => isSecret(key, set, fields[key])).map(([key]) => key),
  );
  const values: Record<string, unknown> = {};
  const problems: string[] = [];

  for (const schema of schemas) {
    const given = [...settings].filter(([key]) => Object.hasOwn(schema.shape, key));
    const result = checkValue(
      schema,
      Object.fromEntries(given.map(([key, set]) => [key, coerceText(schema.shape[key], set.text)])),
    );
    if (result.ok) Object.assign(values, result.value);
    for (const { path, message } of result.ok ? [] : result.problems) {
      const key = String(path[0] ?? "");
      const setting = settings.get(key);
      const shown = secretKeys.has(key) ? "" : `=${JSON.stringify(setting?.text)}`;
      problems.push(
        setting
          ? `${key}${shown} in ${setting.source}: ${message}`
          : `${key && `${key} is not set: `}${message}`,
      );
    }
  }

  const appEnv = settings.get("APP_ENV")?.text ?? "prod";
  const weakSecret =
    isProd({ APP_ENV: appEnv }) && secretProblem(sources, appEnv, settings.get("APP_SECRET")?.text);
  if (weakSecret) problems.push(weakSecret);
  if (problems.length > 0) {
    const lines = [...problems, ...warnings].map((line) => `\n  ${line}`).join("");
    throw new BothyError("E_CONFIG_INVALID", `The settings for ${appEnv} are not valid:${lines}`);
  }

  if (values.BASE_URL === undefined && isProd({ APP_ENV: appEnv })) {
    warnings.push(
      `BASE_URL is not set, so links point at localhost. Set it in config/${appEnv}.env.`,
    );
  }
  values.BASE_URL ??= `http://localhost:${values.PORT}`;
  values.APP_SECRET ??= newSecret();
  secretKeys.add("APP_SECRET");
  const masked = (): object => ({
    ...values,
    ...Object.fromEntries([...secretKeys].map((key) => [key, "[secret]"])),
  });
  const config = Object.defineProperties(
    { ...values },
    { toJSON: { value: masked }, [inspect.custom]: { value: masked } },
  );
  const secrets = [...secretKeys]
    .filter((key) => key !== "BASE_URL")
    .flatMap((key) =>
      [settings.get(key)?.text, passwordInUrl(settings.get(key)?.text ?? ""), values[key]].flat(),
    )
    .filter(
      (text): text is string =>
        typeof text === "string" && text.length >= shortestScrubbed && /\D/.test(text),
    );
  return { config: config as unknown as Config, secrets: [...new Set(secrets)], warnings };
}

/** Adds `config`, and the `log` that it asks for. */
export function configure(sys: System, librarySettings: readonly z.ZodObject[]): System {
  const { config, secrets, warnings } = loadConfig(
    sys,
    sys.settings ? [...librarySettings, sys.settings] : librarySettings,
  );
  const level = config.LOG_LEVEL ?? (config.APP_ENV === "test" ? "warn" : "info");
  const log = createLogger({ level, json: isProd(config), secrets, errors: recentErrors(sys) });
  // A test often starts one feature without the app's settings, and would be warned about each of them.
  if (config.APP_ENV !== "test") for (const warning of warnings) log.warn(warning);
  return { ...sys, config, log };
}
