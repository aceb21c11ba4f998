import { inspect, styleText } from "node:util";
import { type Logger, pino } from "pino";
import { perSystem } from "./per-system.ts";
import type { System } from "./system.ts";

/** One entry of the log, as pino writes it. */
export interface LogEntry {
  level: string;
  time: string;
  msg?: string;
  requestId?: string;
  err?: { message?: string; code?: string; stack?: string };
  [field: string]: unknown;
}

const infoLevel = 30;
const recentErrorLimit = 50;
const errorList = (): LogEntry[] => [];

/** The last errors that this process logged, oldest first. */
export const recentErrors = (ctx: System): LogEntry[] => perSystem(ctx, errorList);

const colours = {
  trace: "gray",
  debug: "gray",
  info: "green",
  warn: "yellow",
  error: "red",
  fatal: "red",
} as const;

/** Shows control characters as escapes and indents later lines, so that logged text cannot pass for an entry. */
const printable = (text: string): string =>
  text.replace(/\p{Cc}/gu, (char) =>
    char === "\n" ? "\n    " : `\\x${char.charCodeAt(0).toString(16).padStart(2, "0")}`,
  );

export function readable({ level, time, msg = "", err, requestId, ...fields }: LogEntry): string {
  const clock = styleText("gray", new Date(time).toTimeString().slice(0, 8));
  const label = styleText(colours[level as keyof typeof colours] ?? "gray", level.padEnd(5));
  const pairs = Object.entries(fields).map(([key, value]) => {
    const plain = typeof value === "string" && /^[\w./:@-]+$/.test(value);
    return printable(
      ` ${key}=${plain ? value : inspect(value, { breakLength: Number.POSITIVE_INFINITY, depth: 4 })}`,
    );
  });
  if (requestId) pairs.push(` [${requestId.slice(0, 8)}]`);
  const trace = err
    ? printable(`\n${err.code ? `${err.code}  ` : ""}${err.stack ?? inspect(err)}`)
    : "";
  const [headline, ...body] = printable(String(msg).replace(/\n$/, "")).split("\n");
  return `${[`${clock} ${label} ${headline}${styleText("gray", pairs.join(""))}`, ...body].join("\n")}${trace}\n`;
}

let unwritten = "";

function flush(line = ""): void {
  const text = unwritten + line;
  unwritten = "";
  if (text !== "") process.stdout.write(text);
}

/** A busy server logs a line for each request. Those of one turn of the event loop share a system call. */
function writeSoon(line: string): void {
  if (unwritten === "") setImmediate(flush);
  unwritten += line;
}

process.on("exit", () => flush());

let stamped = { at: 0, text: "" };

/** pino's `isoTime`, but formatted once in each millisecond. */
function timestamp(): string {
  const at = Date.now();
  if (at !== stamped.at) stamped = { at, text: `,"time":"${new Date(at).toISOString()}"` };
  return stamped.text;
}

/** For each logger that writes JSON, the function that hides its secrets. */
const scrubbers = new WeakMap<Logger, (text: string) => string>();

/** Logs a duration. It answers false, having written nothing, to any but a plain {@link logWithRequestId} logger. */
export type TimedLine = (requestLog: Logger, ms: number) => boolean;

/**
 * Writes what `requestLog.info({ ...fields, ms }, msg)` would. The fields are serialised and scrubbed once, where pino
 * would spend a tenth of a small request on them. Undefined for a logger that is not ours, or does not write JSON.
 */
export function timedLine(log: Logger, fields: object, msg: string): TimedLine | undefined {
  const scrub = scrubbers.get(log);
  if (!scrub) return undefined;
  const middle = scrub(
    `,${JSON.stringify({ ...log.bindings(), pid: process.pid, ...fields }).slice(1, -1)},"ms":`,
  );
  const end = scrub(`","msg":${JSON.stringify(msg)}}\n`);
  return (requestLog, ms) => {
    const { requestId } = requestLog as { requestId?: string };
    if (!requestId || Object.getPrototypeOf(requestLog) !== log || requestLog.levelVal > infoLevel)
      return false;
    writeSoon(`{"level":"info"${timestamp()}${middle}${ms},"requestId":"${requestId}${end}`);
    return true;
  };
}

/** A logger whose lines carry a request's id. Every request gets one, and pino's `child` costs far more than this. */
export function logWithRequestId(log: Logger, requestId: string): Logger {
  const child = Object.create(log);
  child.requestId = requestId;
  return child;
}

export interface LoggerOptions {
  level: string;
  json: boolean;
  /** Values that are replaced wherever they turn up in a line. */
  secrets: readonly string[];
  errors?: LogEntry[];
}

export function createLogger({ level, json, secrets, errors = [] }: LoggerOptions): Logger {
  const hidden = secrets
    .map((secret) => JSON.stringify(secret).slice(1, -1))
    .sort((a, b) => b.length - a.length);
  const scrub = (raw: string): string =>
    hidden.reduce((text, secret) => text.replaceAll(secret, "[secret]"), raw);
  const write = (raw: string): void => {
    const line = scrub(raw);
    if (/^\{"level":"(error|fatal)"/.test(line) && errors.push(JSON.parse(line)) > recentErrorLimit)
      errors.shift();
    if (!json) process.stdout.write(readable(JSON.parse(line)));
    else if (line.startsWith('{"level":"info"')) writeSoon(line);
    else flush(line);
  };
  const log = pino(
    {
      level,
      base: json ? { pid: process.pid } : null,
      timestamp,
      mixin: (_fields, _level, log) => ({ requestId: (log as { requestId?: string }).requestId }),
      formatters: { level: (label) => ({ level: label }) },
    },
    { write },
  );
  if (json) scrubbers.set(log, scrub);
  return log;
}
