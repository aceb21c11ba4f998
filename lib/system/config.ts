// Makes `ctx.config`. Each folder declares its settings as a Zod schema in its settings.ts, and an
// app adds one of its own. config-sources.ts finds their text, and this file checks it.

import type { z } from "zod";
import { checkValue } from "../schema/check-value.ts";
import { coerceText } from "../schema/coerce-text.ts";
import { BothyError } from "../schema/error.ts";
import { appSecretProblem, temporarySecret } from "./app-secret.ts";
import { isSecretSetting, maskWhenPrinted, textsToHideInLog } from "./config-masking.ts";
import { type ConfigSources, gatherSettings, type RawSetting } from "./config-sources.ts";
import { createLogger } from "./logger.ts";
import { recentErrors } from "./recent-errors.ts";
import { secretsOf } from "./secrets.ts";
import { type Config, isProd } from "./settings.ts";
import type { System } from "./system.ts";

export interface LoadedConfig {
  config: Config;
  /** The texts that must never appear in the log. */
  secrets: string[];
  /** Mistakes that do not stop the start. */
  warnings: string[];
}

/** Returns one line of the error for invalid settings. It never quotes a secret. */
function problemLine(
  key: string,
  message: string,
  setting: RawSetting | undefined,
  isSecret: boolean,
): string {
  // A check across several settings may name none of them.
  if (!setting) return key === "" ? message : `${key} is not set: ${message}`;

  const shownValue = isSecret ? "" : `=${JSON.stringify(setting.text)}`;
  return `${key}${shownValue} in ${setting.source}: ${message}`;
}

/** Passes each schema its own settings. Returns the values, and a line for each problem. */
function checkSettings(
  schemas: readonly z.ZodObject[],
  settings: ReadonlyMap<string, RawSetting>,
  secretKeys: ReadonlySet<string>,
): { values: Record<string, unknown>; problems: string[] } {
  const values: Record<string, unknown> = {};
  const problems: string[] = [];

  for (const schema of schemas) {
    const entries = [...settings]
      .filter(([key]) => Object.hasOwn(schema.shape, key))
      .map(([key, { text }]) => [key, coerceText(schema.shape[key], text)]);
    const result = checkValue(schema, Object.fromEntries(entries));
    if (result.ok) {
      Object.assign(values, result.value);
      continue;
    }
    for (const { path, message } of result.problems) {
      const key = String(path[0] ?? "");
      problems.push(problemLine(key, message, settings.get(key), secretKeys.has(key)));
    }
  }
  return { values, problems };
}

/** Reads and checks the settings. Throws `E_CONFIG_INVALID`, with every problem at once. */
export function loadConfig(sources: ConfigSources, schemas: readonly z.ZodObject[]): LoadedConfig {
  const schemaByKey: Record<string, z.ZodType> = {};
  for (const schema of schemas) Object.assign(schemaByKey, schema.shape);

  const { appEnv, settings, warnings } = gatherSettings(sources, Object.keys(schemaByKey));
  const inProduction = isProd({ APP_ENV: appEnv });

  const secretKeys = new Set<string>();
  for (const [key, setting] of settings) {
    if (isSecretSetting(key, setting, schemaByKey[key])) secretKeys.add(key);
  }

  const { values, problems } = checkSettings(schemas, settings, secretKeys);
  if (inProduction) {
    const problem = appSecretProblem(sources, appEnv, settings.get("APP_SECRET")?.text);
    if (problem) problems.push(problem);
  }
  if (problems.length > 0) {
    const lines = [...problems, ...warnings].map((line) => `\n  ${line}`).join("");
    throw new BothyError("E_CONFIG_INVALID", `The settings for ${appEnv} are not valid:${lines}`);
  }

  if (values.BASE_URL === undefined && inProduction) {
    warnings.push(
      `BASE_URL is not set, so links point at localhost. Set it in config/${appEnv}.env.`,
    );
  }
  values.BASE_URL ??= `http://localhost:${values.PORT}`;
  // Dev and test may do without a secret. What they sign then lasts only as long as the system.
  values.APP_SECRET ??= temporarySecret();
  secretKeys.add("APP_SECRET");

  return {
    config: maskWhenPrinted(values, secretKeys) as Config,
    secrets: textsToHideInLog(settings, values, secretKeys),
    warnings,
  };
}

/** Adds `config` to a system, and replaces its `log` with the one that the settings ask for. */
export function configure(sys: System, librarySettings: readonly z.ZodObject[]): System {
  const schemas = sys.settings ? [...librarySettings, sys.settings] : librarySettings;
  const { config, secrets, warnings } = loadConfig(sys, schemas);
  secretsOf(sys).push(...secrets);

  const inTest = config.APP_ENV === "test";
  const level = config.LOG_LEVEL ?? (inTest ? "warn" : "info");
  const log = createLogger({ level, json: isProd(config), secrets, errors: recentErrors(sys) });

  // A test often starts one feature without the app's settings, and would be warned about each.
  if (!inTest) {
    for (const warning of warnings) log.warn(warning);
  }
  return { ...sys, config, log };
}
