import { inspect } from "node:util";

/** What the app's code threw, which may be anything, undefined included. */
export interface Failure {
  err: unknown;
}

/** Waits for the app's code, but not past the signal: code that ignores it is left behind, and fails with its reason. */
export async function attempt(
  signal: AbortSignal,
  work: () => unknown,
): Promise<Failure | undefined> {
  if (signal.aborted) return { err: signal.reason };
  const { promise: aborted, reject } = Promise.withResolvers<never>();
  const abort = (): void => reject(signal.reason);
  signal.addEventListener("abort", abort);
  try {
    await Promise.race([aborted, work()]);
    return undefined;
  } catch (err) {
    return { err };
  } finally {
    signal.removeEventListener("abort", abort);
  }
}

const longestError = 2000;

/** A failure as text that both engines can store. The log has the whole of it. */
export function errorText({ err }: Failure): string {
  const text =
    err instanceof Error ? `${"code" in err ? err.code : err.name}: ${err.message}` : inspect(err);
  return text.slice(0, longestError).replaceAll("\0", "").toWellFormed();
}
