// What the process does about an error that nothing caught. A rejection is logged, and the process
// goes on. An exception may have left anything half done, so the systems stop and the process ends.
//
// Exceptions are watched through "uncaughtExceptionMonitor". Error trackers count the listeners for
// "uncaughtException" to decide whether to exit, and so does this file: with a listener of ours
// always there, each would leave the exit to the other.

import { AsyncLocalStorage } from "node:async_hooks";
import {
  closedStreamAdvice,
  isClosedStreamError,
  reportClosedStream,
} from "./closed-stream-errors.ts";
import { exitAfter } from "./exit-after.ts";
import { runComponents, stopSystem } from "./lifecycle.ts";
import { logStrayError } from "./log-stray-error.ts";
import type { Component, System } from "./system.ts";

/** Code that is run with a function here, as at the REPL, has its stray errors passed to that. */
export const divertedErrors = new AsyncLocalStorage<(thrown: unknown) => void>();

/** A system that is starting or running, as its latest component left it. */
interface GuardedSystem {
  sys: System;
}

const guarded = new Set<GuardedSystem>();
const guardedSystems = (): System[] => [...guarded].map(({ sys }) => sys);
let isCrashing = false;

/** Each is called at an exception that stops the process, in the async context of its throw. */
export const crashListeners = new Set<() => void>();

/** What the other components get for their stops, after requests and jobs have had their time. */
const spareStopSeconds = 2;

/** If the output is broken, each line raises another exception, before anything else can run. */
const maxLoggedInOneTurn = 20;
let loggedInThisTurn = 0;

function logException(level: "error" | "fatal", thrown: unknown, message: string): void {
  if (loggedInThisTurn === 0) {
    setImmediate(() => {
      loggedInThisTurn = 0;
    });
  }
  loggedInThisTurn++;
  if (loggedInThisTurn > maxLoggedInOneTurn) return;
  logStrayError(guardedSystems(), level, thrown, message);
}

/** Requests get `SHUTDOWN_SECONDS`, and background work as long again. */
function stopLimitSeconds(systems: readonly System[]): number {
  // A system has no config until `useConfig` has run.
  const allowances = systems.map(({ config }) => config?.SHUTDOWN_SECONDS ?? 0);
  return 2 * Math.max(0, ...allowances) + spareStopSeconds;
}

/** Logs an exception, stops every system, and exits with 1. A later exception is only logged. */
export function crash(thrown: unknown): void {
  logException("fatal", thrown, "An exception was not caught, so the process is stopping");
  for (const listener of crashListeners) listener();
  if (isCrashing) return;
  isCrashing = true;
  // For a stop that waits for something that can no longer happen, so that Node runs out of work.
  process.exitCode = 1;

  const systems = guardedSystems();
  const logFailure = (error: unknown): void => logException("error", error, "The stop failed");
  // Not at once: the code that threw may have been in the middle of a component's work.
  const stops = systems.map((sys) => Promise.resolve(sys).then(stopSystem).catch(logFailure));
  exitAfter(Promise.all(stops), "failure");

  const limitSeconds = stopLimitSeconds(systems);
  setTimeout(() => {
    logFailure(new Error(`It was cut off after ${limitSeconds} seconds.`));
    process.exit(1);
  }, limitSeconds * 1000).unref();
}

function logClosedStream(thrown: unknown): void {
  reportClosedStream(() => logStrayError(guardedSystems(), "error", thrown, closedStreamAdvice));
}

function onException(thrown: unknown): void {
  const divert = divertedErrors.getStore();
  const isHarmless = isClosedStreamError(thrown);
  const hasOwnHandler =
    process.listenerCount("uncaughtException") > 0 || process.hasUncaughtExceptionCaptureCallback();

  if (!hasOwnHandler) {
    // Node looks for a listener next, and exits at once if there is none.
    process.once("uncaughtException", divert ?? (isHarmless ? logClosedStream : crash));
    return;
  }
  // The app's handler decides whether the process goes on.
  if (divert) return;
  if (isHarmless) logClosedStream(thrown);
  else logException("error", thrown, "An exception was not caught");
}

/** A script whose work was rejected must not report success. `process.exit` does not call this. */
function failOnceOutOfWork(): void {
  process.exitCode ||= 1;
}

/** Does as Node would if we did not listen for rejections, so that an error tracker gets them. */
function passToExceptionListeners(reason: unknown): void {
  const error = Error.isError(reason)
    ? reason
    : new Error("A promise was rejected with a value that is not an error.", { cause: reason });
  (process as NodeJS.EventEmitter).emit("uncaughtException", error, "unhandledRejection");
}

function onRejection(reason: unknown): void {
  const divert = divertedErrors.getStore();
  if (divert) {
    divert(reason);
    return;
  }
  if (isClosedStreamError(reason)) {
    logClosedStream(reason);
    return;
  }
  const message = "A promise was rejected, and nothing handled it. Is an await missing?";
  logStrayError(guardedSystems(), "error", reason, message);

  const appListensToo = process.listenerCount("unhandledRejection") > 1;
  if (appListensToo) return;
  if (process.listenerCount("uncaughtException") > 0) {
    passToExceptionListeners(reason);
  } else if (process.listenerCount("beforeExit", failOnceOutOfWork) === 0) {
    // It stays after the systems have stopped.
    process.on("beforeExit", failOnceOutOfWork);
  }
}

const listeners = Object.entries({
  uncaughtExceptionMonitor: onException,
  unhandledRejection: onRejection,
});

/** Returns the function that undoes this. */
function guard(system: GuardedSystem): () => void {
  if (guarded.size === 0) {
    for (const [event, listener] of listeners) process.on(event, listener);
  }
  guarded.add(system);

  return () => {
    // While other systems stop, this one's secrets may still turn up in an error.
    if (isCrashing) return;
    guarded.delete(system);
    if (guarded.size > 0) return;
    for (const [event, listener] of listeners) process.off(event, listener);
  };
}

/** Starts a system, and looks after the process's stray errors until that system has stopped. */
export function runGuarded(initial: System, components: readonly Component[]): Promise<System> {
  // Vitest fails a run for a stray error only if nobody else listens. Its environment variable
  // would not do here, since a test's child processes inherit that.
  if ("__vitest_worker__" in globalThis) return runComponents(initial, components);

  const system = { sys: initial };
  // First in the list, and so the last to run.
  system.sys = { ...initial, stop: [guard(system), ...initial.stop] };

  return runComponents(system.sys, components, async (sys) => {
    system.sys = sys;
    // The process is about to exit. No further component may start, nor the code after the start.
    if (isCrashing) await new Promise(() => {});
  });
}
