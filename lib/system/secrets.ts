// A system's secrets, for what is printed without passing its own logger.

import { inspect } from "node:util";
import { perSystem } from "./per-system.ts";
import type { System } from "./system.ts";

const newSecretList = (): string[] => [];

/** Returns the texts that must never be printed. `useConfig` fills the list in place. */
export const secretsOf = (sys: System): string[] => perSystem(sys, newSecretList);

/** Prints each string whole and on one line, so that a secret in it stays in one piece. */
const inFull = { maxStringLength: null, breakLength: Number.POSITIVE_INFINITY };

/** Replaces each of a system's secrets, as it is or as `inspect` escapes it inside quotes. */
export function maskText(sys: System, text: string): string {
  const forms = secretsOf(sys).flatMap((secret) => [secret, inspect(secret, inFull).slice(1, -1)]);
  // The longest go first, because one secret may hold another, as a URL holds its password.
  forms.sort((a, b) => b.length - a.length);
  return forms.reduce((masked, form) => masked.replaceAll(form, "[secret]"), text);
}

/** Describes anything that can be thrown, even if reading it throws too. */
export function describeThrown(thrown: unknown): string {
  try {
    return inspect(thrown, inFull);
  } catch {
    return "A value that cannot be printed";
  }
}

/** Returns an error as it is, or a masked stand-in if printing it would show a secret. */
export function withoutSecrets(sys: System, error: unknown): unknown {
  const message = error instanceof Error ? String(error.message) : "";
  const printed = describeThrown(error);
  const maskedMessage = maskText(sys, message);
  const stack = maskText(sys, printed);
  if (stack === printed && maskedMessage === message) return error;
  return Object.assign(new Error(maskedMessage || stack), { stack });
}
