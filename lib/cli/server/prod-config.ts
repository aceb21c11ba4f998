import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import type { z } from "zod";
import { dbSettings } from "../../db/settings.ts";
import { awsSettings, type StorageConfig, storageSettings } from "../../storage/settings.ts";
import { newSecret } from "../../system/app-secret.ts";
import { loadConfig } from "../../system/config.ts";
import type { Paths } from "../../system/paths.ts";
import { serverSettings } from "../../system/server-settings.ts";
import { type Config, systemSettings } from "../../system/settings.ts";

export type ProdConfig = Config & StorageConfig & z.output<typeof serverSettings>;

export const secretsFileName = "prod.secret.env";

export const secretsFile = (paths: Paths): string => join(paths.config, secretsFileName);

/** Returns the content of the project's secrets file for prod, if it has one. */
export const localSecrets = (paths: Paths): Buffer | undefined =>
  existsSync(secretsFile(paths)) ? readFileSync(secretsFile(paths)) : undefined;

/** Returns the library's settings for prod, without loading the app. */
export function prodConfig(paths: Paths): ProdConfig {
  // These commands sign nothing, and must work in a clone that has no secrets.
  const env = { APP_ENV: "prod", APP_SECRET: newSecret() };
  const schemas = [systemSettings, dbSettings, storageSettings, awsSettings, serverSettings];
  return loadConfig({ paths, env }, schemas).config as ProdConfig;
}
