// Collects the text of each setting. The sources, from the weakest to the strongest, are:
//
//   config/default.env
//   config/<APP_ENV>.env
//   config/<APP_ENV>.secret.env
//   the process environment
//   the `env` that the app passes to `startSystem`

import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { didYouMean } from "../schema/suggest.ts";
import { parseEnvFile } from "./env-file.ts";
import type { System } from "./system.ts";

/** The parts of a system that say where its settings come from. */
export type ConfigSources = Pick<System, "paths" | "env">;

/** A setting before it is checked. */
export interface RawSetting {
  text: string;
  /** Where the text came from, for messages: "config/prod.env" or "the environment". */
  source: string;
}

/** Returns the keys and values of a file in `config/`. A missing file has none. */
export function readConfigFile({ paths }: ConfigSources, name: string): Map<string, string> {
  const file = join(paths.config, name);
  return existsSync(file) ? parseEnvFile(readFileSync(file), `config/${name}`) : new Map();
}

function fromProcessEnv(key: string): string | undefined {
  // Vitest puts Vite's own BASE_URL, which is "/", in the environment.
  if (key === "BASE_URL" && process.env[key] === "/") return undefined;
  return process.env[key];
}

/**
 * Returns each known setting from the strongest source that has it, with warnings about the keys in
 * the files that nothing reads.
 */
export function gatherSettings(
  sources: ConfigSources,
  knownKeys: string[],
): { appEnv: string; settings: Map<string, RawSetting>; warnings: string[] } {
  const appEnv = sources.env?.APP_ENV || process.env.APP_ENV || "prod";
  const settings = new Map<string, RawSetting>();
  const warnings: string[] = [];

  for (const name of ["default.env", `${appEnv}.env`, `${appEnv}.secret.env`]) {
    const source = `config/${name}`;
    for (const [key, text] of readConfigFile(sources, name)) {
      if (key === "APP_ENV") {
        warnings.push(`${source}: APP_ENV chooses the files, so it has no effect in one.`);
      } else if (knownKeys.includes(key)) {
        settings.set(key, { text, source });
      } else {
        const hint = didYouMean(key, knownKeys) || " Add it to src/config.ts.";
        warnings.push(`${source}: ${key} is not a setting.${hint}`);
      }
    }
  }

  for (const key of knownKeys) {
    const text = sources.env?.[key] ?? fromProcessEnv(key);
    if (text !== undefined) settings.set(key, { text, source: "the environment" });
  }
  settings.set("APP_ENV", { text: appEnv, source: "the environment" });

  // An empty value means unset, which lets a stronger source take back a weaker one's value.
  for (const [key, { text }] of settings) {
    if (text === "") settings.delete(key);
  }
  return { appEnv, settings, warnings };
}
