// Makes and vets `APP_SECRET`, from which signing.ts derives every signing key.

import { randomBytes } from "node:crypto";
import { type ConfigSources, readConfigFile } from "./config-sources.ts";

const newSecretBytes = 32;
const minLength = 32;
/** Random text has more, even in hexadecimal. "aaaa…" and "1212…" do not. */
const minDistinctCharacters = 10;
const placeholderWords = /change.?(me|this)|example|placeholder|secret|password/i;
/** The files whose secret is in git or on every developer's machine. */
const nonProductionFiles = ["default.env", "dev.env", "dev.secret.env", "test.env"];

/** Returns a random value for `APP_SECRET`. */
export const newSecret = (): string => randomBytes(newSecretBytes).toString("base64url");

const temporaryPrefix = "only-for-this-run:";

/** Returns a stand-in for a system outside production that has no `APP_SECRET`. */
export const temporarySecret = (): string => temporaryPrefix + newSecret();

/** Whether a secret is such a stand-in, which no other process has. */
export const isTemporarySecret = (secret: string): boolean => secret.startsWith(temporaryPrefix);

/** Returns why a secret is not fit for production and what to do, or undefined if it is fit. */
export function appSecretProblem(
  sources: ConfigSources,
  appEnv: string,
  secret: string | undefined,
): string | undefined {
  const secretFile = `config/${appEnv}.secret.env`;
  const fix = `Put the output of \`openssl rand -hex 32\` in ${secretFile} as APP_SECRET=…`;

  if (secret === undefined) return `APP_SECRET is not set. ${fix}`;
  if (secret.length < minLength) {
    return `APP_SECRET must have at least ${minLength} characters. ${fix}`;
  }
  if (new Set(secret).size < minDistinctCharacters || placeholderWords.test(secret)) {
    return `APP_SECRET looks like a placeholder. ${fix}`;
  }

  const sharedWith = nonProductionFiles.find(
    (name) => readConfigFile(sources, name).get("APP_SECRET") === secret,
  );
  if (!sharedWith) return undefined;
  return `APP_SECRET is the one in config/${sharedWith}, and ${appEnv} needs its own. ${fix}`;
}
