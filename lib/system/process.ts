import { BothyError } from "../schema/error.ts";

const oldestNode = 24;

/** On an older Node, better-sqlite3 ends the process with a segmentation fault and no message. */
export function checkNodeVersion(): void {
  if (Number.parseInt(process.versions.node, 10) >= oldestNode) return;
  const message = `Bothy needs Node ${oldestNode} or later, and this is ${process.version}. Run it with ./task, which fetches one.`;
  throw new BothyError("E_NODE_VERSION", message);
}

const signals = ["SIGTERM", "SIGINT"] as const;

/** Ctrl-C under npm arrives twice, from the terminal and passed on, so only a later repeat means "at once". */
const repeatMs = 1000;

/** On SIGTERM or Ctrl-C, waits for `stop` and exits. Returns the function that undoes this. */
export function exitOnSignal(stop: () => Promise<void>): () => void {
  let firstAt: number | undefined;
  const onSignal = (): void => {
    if (firstAt !== undefined) {
      if (performance.now() - firstAt > repeatMs) process.exit(1);
      return;
    }
    firstAt = performance.now();
    stop().then(
      () => process.exit(0),
      (error) => {
        console.error(error);
        process.exit(1);
      },
    );
  };
  for (const signal of signals) process.on(signal, onSignal);
  return () => {
    if (firstAt === undefined) for (const signal of signals) process.off(signal, onSignal);
  };
}
