// `process.exit` waits for every thread, and nothing can interrupt a thread that is in native code,
// such as SQLite's.

let holdCount = 0;

/** Notes that a thread is in native code until `work` ends. */
export function holdsUpExit<T>(work: Promise<T>): Promise<T> {
  holdCount++;
  return work.finally(() => holdCount--);
}

/** Exits with 1, or by SIGKILL if a thread would hold that up. */
export function exitAtOnce(): never {
  // As the last listener, so that the others still run.
  if (holdCount > 0) process.on("exit", () => process.kill(process.pid, "SIGKILL"));
  process.exit(1);
}
