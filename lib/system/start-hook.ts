// The hook by which a command takes over the `startSystem` call in src/main.ts.
//
// src/main.ts both lists the app and starts it. Dev and the production bundle want to do the
// starting themselves, so that they can restart. Tests, the build and most other commands want the
// list and no running system. So a command calls `setStartHook` before it loads src/main.ts, and
// `startSystem` asks `findStartHook` before it starts anything. A call from any other file is left
// alone, and really starts a system.
import type { App, Component } from "./system.ts";

/** Where a call was written, in the code as it runs: no source map is applied. */
export interface CallPlace {
  /** A path or a URL, as a stack trace shows it. */
  script: string;
  /** Counted from 1. */
  line: number;
}

export interface StartHook {
  /** Whether a call from this place is one in src/main.ts. */
  isInMain(place: CallPlace): boolean;
  /** Runs in the place of `startSystem`. src/main.ts gets its result. */
  start(app: App, components: readonly Component[]): Promise<unknown>;
}

// The hook is kept on the global object, as `vi.resetModules()` can make this module run again.
const hookKey = Symbol.for("bothy.startHook");
const hookHolder = globalThis as { [hookKey]?: StartHook };

/** Sets the hook of this process, in place of any earlier one. */
export function setStartHook(hook: StartHook): void {
  hookHolder[hookKey] = hook;
}

/** Returns the hook, if one is set and the running call of `startSystem` is in src/main.ts. */
export function findStartHook(startSystem: StartHook["start"]): StartHook | undefined {
  const hook = hookHolder[hookKey];
  if (!hook) return undefined;

  const place = findCaller(startSystem);
  return place && hook.isInMain(place) ? hook : undefined;
}

/**
 * Code that only passes a call on: Node's own, as in `storage.run(store, startSystem, …)`, and
 * Vitest's, where a test spies on `startSystem`.
 */
const passesCallOn = /^node:|\/node_modules\/@?vitest\//;

/** Enough to see past a spy. */
const framesToRead = 5;

/**
 * Reads the caller of `callee` with V8's stack trace API. Node's `getCallSites` would be shorter,
 * but has no name for a module that Vite runs.
 */
function findCaller(callee: StartHook["start"]): CallPlace | undefined {
  const { prepareStackTrace, stackTraceLimit } = Error;
  try {
    Error.prepareStackTrace = (_error, frames) => frames;
    Error.stackTraceLimit = framesToRead;
    const trace = { stack: [] as NodeJS.CallSite[] };
    Error.captureStackTrace(trace, callee);

    return trace.stack
      .map((frame) => ({
        script: frame.getScriptNameOrSourceURL() ?? "",
        line: frame.getLineNumber() ?? 0,
      }))
      .find(({ script }) => script !== "" && !passesCallOn.test(script));
  } finally {
    Object.assign(Error, { prepareStackTrace, stackTraceLimit });
  }
}
