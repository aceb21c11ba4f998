// Logs an error that nothing caught. It may be any value, and may come from any of the process's
// systems. Logging it must not throw, or Node would print it unmasked and exit at once.

import type { Logger } from "pino";
import { createLogger } from "./logger.ts";
import { recentErrors } from "./recent-errors.ts";
import { describeThrown, maskText, secretsOf } from "./secrets.ts";
import { isProd } from "./settings.ts";
import type { System } from "./system.ts";

/** Returns the logger of `sys`, or one like it that hides the other systems' secrets too. */
function loggerFor(sys: System, systems: readonly System[]): Logger {
  if (systems.length === 1) return sys.log;
  return createLogger({
    level: sys.log.level,
    json: sys.config !== undefined && isProd(sys.config),
    secrets: systems.flatMap(secretsOf),
    errors: recentErrors(sys),
  });
}

function fieldsFor(thrown: unknown, asText: () => string): object {
  if (thrown instanceof Error) return { err: thrown };
  // JSON would leave out undefined, a symbol and a function, and write a Map or a Response as {}.
  if (typeof thrown !== "object") return { thrown: String(thrown) };
  const isPlain = thrown === null || Array.isArray(thrown) || thrown.constructor === Object;
  return { thrown: isPlain ? thrown : asText() };
}

/** Logs the error once, with the secrets of all these systems hidden. */
export function logStrayError(
  systems: readonly System[],
  level: "error" | "fatal",
  thrown: unknown,
  message: string,
): void {
  const asText = (): string =>
    systems.reduce((text, sys) => maskText(sys, text), describeThrown(thrown));

  const sys = systems.find(({ log }) => log.isLevelEnabled(level));
  if (!sys) {
    // Even with the log turned off, a process must not fail without saying why.
    console.error(`${message}\n${asText()}`);
    return;
  }

  const log = loggerFor(sys, systems);
  try {
    log[level](fieldsFor(thrown, asText), message);
  } catch {
    // pino cannot take a frozen error, for one, or a getter that throws.
    log[level]({ thrown: asText() }, message);
  }
}
