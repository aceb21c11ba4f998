// A response's stream is cancelled on HEAD and when its client leaves. Code that feeds the stream
// from a timer or an event then throws at its next write. Any visitor can bring that about, so it
// must neither end the process nor fill the log.

/** Node's words for a plain stream, a stream of bytes and a TransformStream. */
const closedStream = /(Controller|ReadableStream) is already closed|Unable to enqueue/;

const quietMs = 60_000;
let lastReportAt = Number.NEGATIVE_INFINITY;

export const closedStreamAdvice =
  "A stream was written to after it had closed, as it does on HEAD or when the client leaves. " +
  "Stop feeding it in its cancel(). This is logged at most once a minute";

/** Whether this is what a web stream's controller throws once its stream has closed. */
export function isClosedStreamError(thrown: unknown): boolean {
  try {
    const { code, message } = thrown as NodeJS.ErrnoException;
    return code === "ERR_INVALID_STATE" && closedStream.test(message);
  } catch {
    // Anything can be thrown, such as null or an object whose getters throw.
    return false;
  }
}

/** Calls `report`, unless such an error was reported a short while ago. */
export function reportClosedStream(report: () => void): void {
  if (performance.now() - lastReportAt < quietMs) return;
  lastReportAt = performance.now();
  report();
}
