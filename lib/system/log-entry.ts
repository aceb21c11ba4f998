// The shape of one line of `ctx.log`'s output, which is a JSON object.

/** One line of the logger's output, parsed. */
export interface LogEntry {
  level: string;
  time: string;
  msg?: string;
  requestId?: string;
  err?: { message?: string; code?: string; stack?: string };
  [field: string]: unknown;
}

let latest = { epochMs: 0, field: "" };

/**
 * Returns the `time` field of a line, as in `,"time":"2030-12-31T23:59:59.000Z"`. It is the same as
 * pino's `isoTime`, but is formatted only once in each millisecond.
 */
export function timeField(): string {
  const epochMs = Date.now();
  if (epochMs !== latest.epochMs) {
    latest = { epochMs, field: `,"time":"${new Date(epochMs).toISOString()}"` };
  }
  return latest.field;
}
