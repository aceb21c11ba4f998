// Calls the app's code so that it can neither throw into a runner nor keep it waiting for ever.

import { inspect } from "node:util";

/** What the app's code threw. It is wrapped because it may be anything, undefined included. */
export interface Failure {
  /** Named as the logger expects, so that a failure can be spread into a log entry. */
  err: unknown;
}

/**
 * Runs `work`, and returns its failure, or undefined if it succeeded. The wait ends when the signal
 * aborts: work that ignores the signal is left running, and fails with the signal's reason.
 */
export async function runUntilAborted(
  signal: AbortSignal,
  work: () => unknown,
): Promise<Failure | undefined> {
  if (signal.aborted) return { err: signal.reason };

  const { promise: aborted, reject } = Promise.withResolvers<never>();
  const onAbort = (): void => reject(signal.reason);
  signal.addEventListener("abort", onAbort);
  try {
    await Promise.race([aborted, work()]);
    return undefined;
  } catch (err) {
    return { err };
  } finally {
    signal.removeEventListener("abort", onAbort);
  }
}

/** The log has the whole error, so the database needs only enough for the dashboard. */
const mostErrorCharacters = 2000;

/** A failure as text that both engines can store: with no NUL, and no half of a surrogate pair. */
export function failureText({ err }: Failure): string {
  const text = err instanceof Error ? `${codeOrName(err)}: ${err.message}` : inspect(err);
  return text.slice(0, mostErrorCharacters).replaceAll("\0", "").toWellFormed();
}

const codeOrName = (error: Error): unknown => ("code" in error ? error.code : error.name);
