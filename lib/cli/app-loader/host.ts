import { newSystem } from "../../start.ts";
import { exitOnSignal } from "../../system/exit-on-signal.ts";
import { runComponents, stopSystem } from "../../system/lifecycle.ts";
import type { App, Component, System } from "../../system/system.ts";
import { listenForRepl } from "../repl/listen.ts";
import type { Modules, Target } from "../repl/protocol.ts";
import { describeError } from "../support/terminal.ts";
import type { HandOver } from "./vite.ts";

/** Holds the running system in dev and in the production bundle, so that it can be replaced in the same process. */
export interface Host extends Target {
  /** What was started last. */
  app: App | undefined;
  components: readonly Component[];
  /** Stops what is running, and starts this. */
  start(app: App, components: readonly Component[]): Promise<System>;
  stop(): Promise<void>;
}

export function createHost(modules: () => Modules): Host {
  let repl: Promise<void> | undefined;
  let turn: Promise<unknown> = Promise.resolve();
  const inTurn = <T>(work: () => Promise<T>): Promise<T> => {
    const result = turn.then(work);
    turn = result.catch(() => {});
    return result;
  };
  const stop = async (): Promise<void> => {
    const { sys } = host;
    host.sys = undefined;
    if (sys) await stopSystem(sys);
  };
  const host: Host = {
    sys: undefined,
    app: undefined,
    components: [],
    modules,
    stop: () => inTurn(stop),
    restart: () => host.start(host.app as App, host.components),
    start: (app, components) =>
      inTurn(async () => {
        // Made first, so that features that fail their checks leave the old system running.
        const initial = newSystem(app);
        await stop();
        Object.assign(host, { app, components });
        const sys = await runComponents(initial, components);
        host.sys = sys;
        repl ??= listenForRepl(host, sys.paths).catch((err) =>
          sys.log.warn({ err }, "The REPL is not available"),
        );
        await repl;
        return sys;
      }),
  };
  return host;
}

/** The production bundle's entry point. `load` runs src/main.ts and gives the app's modules. */
export async function serve(
  handOver: HandOver,
  load: () => Promise<{ default: Modules }>,
): Promise<void> {
  // For the app's own dependencies, which load after this.
  process.env.NODE_ENV ??= "production";
  let modules: Modules = {};
  const host = createHost(() => modules);
  handOver.start = host.start;
  exitOnSignal(host.stop);
  try {
    modules = (await load()).default;
  } catch (error) {
    console.error(describeError(error));
    process.exit(1);
  }
}
