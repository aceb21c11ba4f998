import { exitAfter } from "./exit-after.ts";
import { exitAtOnce } from "./exit-at-once.ts";

const stopSignals = ["SIGTERM", "SIGINT"] as const;

/**
 * Under npm, one Ctrl-C arrives twice: from the terminal, and passed on by npm. So a second signal
 * means "exit at once" only if it comes later than this.
 */
const sameKeystrokeMs = 1000;

/** On SIGTERM or Ctrl-C, waits for `stop` and exits. Returns the function that undoes this. */
export function exitOnSignal(stop: () => Promise<void>): () => void {
  let firstSignalAt: number | undefined;

  function onSignal(): void {
    if (firstSignalAt !== undefined) {
      if (performance.now() - firstSignalAt > sameKeystrokeMs) exitAtOnce();
      return;
    }

    firstSignalAt = performance.now();
    exitAfter(stop(), "signal");
  }

  for (const signal of stopSignals) process.on(signal, onSignal);

  return () => {
    // During a stop that a signal began, the handler stays, or a repeat would kill the process.
    if (firstSignalAt !== undefined) return;
    for (const signal of stopSignals) process.off(signal, onSignal);
  };
}
