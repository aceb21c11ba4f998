// The code that build/server.js starts with. It runs in production, so it may import no tooling.
import { exitOnSignal } from "../../system/exit-on-signal.ts";
import { setStartHook } from "../../system/start-hook.ts";
import { crash, runGuarded } from "../../system/stray-errors.ts";
import { createHost } from "../app-loader/host.ts";
import type { AppModules } from "../repl/protocol.ts";
import { describeError } from "../support/terminal.ts";

/** Where src/main.ts lies in the bundle. It shares its chunk with the app's other modules. */
export interface MainLines {
  /** The chunk's path from server.js. */
  chunk: string;
  /** Both are counted from 1, and included. */
  first: number;
  last: number;
}

/**
 * Runs the app under a host, so that the REPL can restart it. `serverUrl` is the address of
 * server.js. `importApp` runs src/main.ts, and its default export holds the app's modules.
 */
export async function runBundle(
  serverUrl: string,
  main: MainLines,
  importApp: () => Promise<{ default: AppModules }>,
): Promise<void> {
  // For the app's own dependencies, which load after this.
  process.env.NODE_ENV ??= "production";

  let modules: AppModules = {};
  const host = createHost(() => modules, runGuarded);
  const chunkUrl = new URL(main.chunk, serverUrl).href;
  setStartHook({
    isInMain: ({ script, line }) => script === chunkUrl && line >= main.first && line <= main.last,
    start: host.start,
  });
  exitOnSignal(host.stop);

  try {
    modules = (await importApp()).default;
  } catch (error) {
    // What src/main.ts does after the start has failed, and requests may be running already.
    if (host.sys) return crash(error);
    console.error(describeError(error));
    process.exit(1);
  }
}
