import { newSystem, withBuiltIn } from "../../start.ts";
import { runComponents, stopSystem } from "../../system/lifecycle.ts";
import type { App, Component, System } from "../../system/system.ts";
import { listenForRepl } from "../repl/listen.ts";
import type { AppModules, ReplTarget } from "../repl/protocol.ts";

/**
 * Holds the running system, in dev and in the production bundle, so that a save or the REPL can
 * replace it in the same process.
 */
export interface Host extends ReplTarget {
  /** The arguments of the latest `start`, which `restart` uses again. */
  app: App | undefined;
  components: readonly Component[];
  /** Stops the running system, if there is one, and starts this app. */
  start(app: App, components: readonly Component[]): Promise<System>;
  stop(): Promise<void>;
}

/**
 * Makes a host with nothing running, which starts each system with `run`. Its first system to start
 * also opens the REPL's socket.
 */
export function createHost(modules: () => AppModules, run = runComponents): Host {
  let replOpened: Promise<void> | undefined;
  let latestTurn: Promise<unknown> = Promise.resolve();

  /** Keeps starts and stops from overlapping: each waits for the one before. */
  function inTurn<T>(work: () => Promise<T>): Promise<T> {
    const result = latestTurn.then(work);
    latestTurn = result.catch(() => {});
    return result;
  }

  async function stop(): Promise<void> {
    const { sys } = host;
    host.sys = undefined;
    if (sys) await stopSystem(sys);
  }

  async function start(app: App, components: readonly Component[]): Promise<System> {
    // Made first, so that features that fail their checks leave the old system running.
    const initial = newSystem(app);
    await stop();

    host.app = app;
    host.components = components;
    const sys = await run(initial, withBuiltIn(components));
    host.sys = sys;

    replOpened ??= listenForRepl(host, sys.paths).catch((err) =>
      sys.log.warn({ err }, "The REPL is not available"),
    );
    await replOpened;
    return sys;
  }

  const host: Host = {
    sys: undefined,
    app: undefined,
    components: [],
    modules,
    start: (app, components) => inTurn(() => start(app, components)),
    stop: () => inTurn(stop),
    restart: () => host.start(host.app as App, host.components),
  };
  return host;
}
