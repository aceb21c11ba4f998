// Formats a log entry for a person at a terminal, as in:
//
//   09:41:07 warn  Could not sync attempt=3 [0193a2f1]

import { inspect, styleText } from "node:util";
import type { LogEntry } from "./log-entry.ts";

const levelColours = {
  trace: "gray",
  debug: "gray",
  info: "green",
  warn: "yellow",
  error: "red",
  fatal: "red",
} as const;

const levelWidth = "error".length;
const clockWidth = "09:41:07".length;
/** The start of a request's id is enough to tell requests apart on one screen. */
const requestIdWidth = 8;
const inspectOnOneLine = { breakLength: Number.POSITIVE_INFINITY, depth: 4 };

const controlCharacter = /\p{Cc}/gu;
/** A word, path, URL or mail address, which is clear without quotes. */
const needsNoQuotes = /^[\w./:@-]+$/;

/**
 * Shows control characters as escapes and indents each line after the first, so that logged text
 * cannot pass for an entry of its own.
 */
const printable = (text: string): string =>
  text.replace(controlCharacter, (char) =>
    char === "\n" ? "\n    " : `\\x${char.charCodeAt(0).toString(16).padStart(2, "0")}`,
  );

function formatField(key: string, value: unknown): string {
  const isPlain = typeof value === "string" && needsNoQuotes.test(value);
  return printable(` ${key}=${isPlain ? value : inspect(value, inspectOnOneLine)}`);
}

function formatError(err: NonNullable<LogEntry["err"]>): string {
  const code = err.code ? `${err.code}  ` : "";
  return printable(`\n${code}${err.stack ?? inspect(err)}`);
}

/** Returns an entry as coloured text that ends in a line break. */
export function readable({ level, time, msg = "", err, requestId, ...fields }: LogEntry): string {
  const clock = styleText("gray", new Date(time).toTimeString().slice(0, clockWidth));
  const colour = levelColours[level as keyof typeof levelColours] ?? "gray";
  const label = styleText(colour, level.padEnd(levelWidth));

  const details = Object.entries(fields).map(([key, value]) => formatField(key, value));
  if (requestId) details.push(` [${requestId.slice(0, requestIdWidth)}]`);

  // The details follow the first line of the message, and a stack trace follows the last.
  const [headline, ...body] = printable(String(msg).replace(/\n$/, "")).split("\n");
  const firstLine = `${clock} ${label} ${headline}${styleText("gray", details.join(""))}`;
  return `${[firstLine, ...body].join("\n")}${err ? formatError(err) : ""}\n`;
}
