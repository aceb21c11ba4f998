// Makes `ctx.log`. pino turns each call into a line of JSON. This file hides the secrets in that
// line and passes it on: to log-output.ts in production, and to log-readable.ts elsewhere.

import { type Logger, pino } from "pino";
import { type LogEntry, timeField } from "./log-entry.ts";
import { writeNow, writeSoon } from "./log-output.ts";
import { readable } from "./log-readable.ts";
import { allowTimedLines, requestIdField } from "./pino-internals.ts";
import { keepError } from "./recent-errors.ts";

export interface LoggerOptions {
  level: string;
  /** Whether to write one JSON object a line, and not text for a person. */
  json: boolean;
  /** Values that are replaced wherever they turn up in a line. */
  secrets: readonly string[];
  /** The list in which to keep the last errors. */
  errors?: LogEntry[];
}

/** Returns a function that replaces each secret in a line of JSON. */
function secretHider(secrets: readonly string[]): (line: string) => string {
  const escaped = secrets.map((secret) => JSON.stringify(secret).slice(1, -1));
  // The longest go first, because one secret may hold another, as a URL holds its password.
  escaped.sort((a, b) => b.length - a.length);
  return (line) => escaped.reduce((text, secret) => text.replaceAll(secret, "[secret]"), line);
}

/** Returns a pino logger that writes to standard output. */
export function createLogger({ level, json, secrets, errors = [] }: LoggerOptions): Logger {
  const hideSecrets = secretHider(secrets);

  const destination = {
    // Asks pino to set `lastLevel` before each write.
    [Symbol.for("pino.metadata")]: true,
    lastLevel: 0,
    write(rawLine: string): void {
      const line = hideSecrets(rawLine);
      const lineLevel = pino.levels.labels[destination.lastLevel];
      if (lineLevel === "error" || lineLevel === "fatal") keepError(errors, JSON.parse(line));

      // Only routine lines may wait: a warning or an error could be the last word before a crash.
      if (!json) process.stdout.write(readable(JSON.parse(line)));
      else if (lineLevel === "info") writeSoon(line);
      else writeNow(line);
    },
  };

  const log = pino(
    {
      level,
      base: json ? { pid: process.pid } : null,
      timestamp: timeField,
      mixin: (_fields, _level, logger) => requestIdField(logger),
      formatters: { level: (label) => ({ level: label }) },
    },
    destination,
  );
  if (json) allowTimedLines(log, hideSecrets);
  return log;
}
