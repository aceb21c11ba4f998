// Everything that Bothy assumes about pino beyond its public API. pino-internals.test.ts has a case
// for each assumption, and package.json allows only the version that was tested.
//
// 1. A child logger has its parent as its prototype. So a request's id, which is a property of the
//    request's logger, also reaches that logger's children, and `timedLine` can tell the two apart.
// 2. A line is one JSON object and a line break. It holds the level, the time, the bindings, the
//    fields and `msg`, and nothing more. `timedLine` writes such a line without pino.
// 3. pino's module `lib/caller.js` exports one function, which lists the calling files for the sake
//    of transports. The production build swaps it for a stub (cli/build/server.ts).
//
// The first two serve the line that production logs for each request. Leaving that line to pino
// adds 3 to 6% to the processor time of a small JSON request.

import type { Logger } from "pino";
import { timeField } from "./log-entry.ts";
import { writeSoon } from "./log-output.ts";

/** The end of the path of the module in the third assumption. */
export const pinoCallersModule = "/node_modules/pino/lib/caller.js";

type RequestLogger = Logger & { requestId?: string };

const noBindings = {};

/**
 * Returns a logger whose lines carry a request's id. The id is a property and not a binding. It is
 * then serialised only if the request logs something, and a field named `requestId` replaces it
 * where a binding would put the key in the line twice.
 */
export function logWithRequestId(log: Logger, requestId: string): Logger {
  const requestLog: RequestLogger = log.child(noBindings);
  requestLog.requestId = requestId;
  return requestLog;
}

/** Returns the field that pino's `mixin` adds to each line of a logger. */
export const requestIdField = (log: RequestLogger): object => ({ requestId: log.requestId });

/** For each logger that `timedLine` may write for, the function that hides its secrets. */
const secretHiders = new WeakMap<Logger, (line: string) => string>();

/** Marks a logger as one of ours that writes JSON, whose lines `timedLine` can imitate. */
export function allowTimedLines(log: Logger, hideSecrets: (line: string) => string): void {
  secretHiders.set(log, hideSecrets);
}

/**
 * Logs a duration and returns true. It writes nothing and returns false if the logger did not come
 * straight from {@link logWithRequestId}, or does not log at the level "info".
 */
export type TimedLine = (requestLog: RequestLogger, ms: number) => boolean;

/**
 * Prepares a quick way to write what `requestLog.info({ ...fields, ms }, msg)` would. The fields
 * are serialised, and their secrets hidden, once and not for each line. Returns undefined for a
 * logger that the app put in place of ours, or that does not write JSON.
 */
export function timedLine(log: Logger, fields: object, msg: string): TimedLine | undefined {
  const hideSecrets = secretHiders.get(log);
  if (!hideSecrets) return undefined;

  const fixedFields = { ...log.bindings(), pid: process.pid, ...fields };
  const withoutBraces = JSON.stringify(fixedFields).slice(1, -1);
  const beforeMs = hideSecrets(`,${withoutBraces},"ms":`);
  const afterId = hideSecrets(`","msg":${JSON.stringify(msg)}}\n`);

  return (requestLog, ms) => {
    const { requestId } = requestLog;
    if (!requestId || Object.getPrototypeOf(requestLog) !== log) return false;
    if (!requestLog.isLevelEnabled("info")) return false;

    writeSoon(`{"level":"info"${timeField()}${beforeMs}${ms},"requestId":"${requestId}${afterId}`);
    return true;
  };
}
