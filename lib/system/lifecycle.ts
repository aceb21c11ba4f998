// Starts a system by passing it through its components, and stops it by undoing them in reverse.

import { BothyError } from "../schema/error.ts";
import { perSystem } from "./per-system.ts";
import { maskText, withoutSecrets } from "./secrets.ts";
import type { Component, System } from "./system.ts";

/**
 * Passes the system through each component, and after each to `afterEach`. If a component fails,
 * those before it are stopped.
 */
export async function runComponents(
  initial: System,
  components: readonly Component[],
  afterEach?: (sys: System) => Promise<void>,
): Promise<System> {
  let sys = initial;
  for (const [index, component] of components.entries()) {
    try {
      const next = await component(sys);
      if (!Array.isArray(next?.stop)) {
        throw new Error("It must return the system, as in `return { ...sys, key }`.");
      }
      sys = next;
    } catch (cause) {
      await stopSystem(sys).catch((err) =>
        sys.log.error({ err }, "Could not stop after a failed start"),
      );

      const name = component?.name || `components[${index}]`;
      const code = cause instanceof BothyError ? cause.code : "E_START_FAILED";
      const reason = cause instanceof Error ? cause.message : String(cause);
      // This error is usually printed by Node, which knows nothing of secrets.
      const message = maskText(sys, `${name} could not start: ${reason}`);
      throw new BothyError(code, message, { cause: withoutSecrets(sys, cause) });
    }
    await afterEach?.(sys);
  }
  return sys;
}

const newStopState = (): { stopped?: Promise<void> } => ({});

/**
 * Stops the components, last first. A component that fails to stop does not keep the rest from
 * stopping. It is safe to call this twice.
 */
export function stopSystem(sys: System): Promise<void> {
  const state = perSystem(sys, newStopState);
  state.stopped ??= runStops(sys);
  return state.stopped;
}

async function runStops(sys: System): Promise<void> {
  const errors: unknown[] = [];
  for (const stop of sys.stop.toReversed()) {
    try {
      await stop();
    } catch (error) {
      errors.push(withoutSecrets(sys, error));
    }
  }
  if (errors.length === 0) return;

  const cause = errors.length === 1 ? errors[0] : new AggregateError(errors);
  throw new BothyError("E_STOP_FAILED", `The system did not stop cleanly: ${errors.join("; ")}`, {
    cause,
  });
}
