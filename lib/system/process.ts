import { BothyError } from "../schema/error.ts";
import { type System, stopSystem } from "./system.ts";

const oldestNode = 24;

/** On an older Node, better-sqlite3 ends the process with a segmentation fault and no message. */
export function checkNodeVersion(): void {
  if (Number.parseInt(process.versions.node, 10) >= oldestNode) return;
  const message = `Bothy needs Node ${oldestNode} or later, and this is ${process.version}. Run it with ./task, which fetches one.`;
  throw new BothyError("E_NODE_VERSION", message);
}

const signals = ["SIGTERM", "SIGINT"] as const;

/** Stops the system and exits on SIGTERM or Ctrl-C. A second signal has its usual effect, and ends it at once. */
export function stopOnSignal(started: System): System {
  const unlisten = (): void => {
    for (const signal of signals) process.off(signal, onSignal);
  };
  const sys = { ...started, stop: [...started.stop, unlisten] };
  async function onSignal(signal: string): Promise<void> {
    sys.log.info(`Stopping on ${signal}`);
    try {
      await stopSystem(sys);
      process.exit(0);
    } catch (err) {
      sys.log.error({ err }, "Could not stop cleanly");
      process.exit(1);
    }
  }
  for (const signal of signals) process.on(signal, onSignal);
  return sys;
}
