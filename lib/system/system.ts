import type { Logger } from "pino";
import type { z } from "zod";
import { BothyError } from "../schema/error.ts";
import type { Feature } from "./feature.ts";
import type { Metrics } from "./metrics.ts";
import type { Paths } from "./paths.ts";
import type { Config } from "./settings.ts";

/** What an app is made of: the first argument of `startSystem`. */
export interface App {
  /** The documents, usually `import * as schema from "./schema.ts"`. Other exports are passed over. */
  schema?: Record<string, unknown>;
  features: readonly Feature[];
  /** The app's own settings, read together with the library's. */
  settings?: z.ZodObject;
  /** Settings that win over the config files and the process environment. */
  env?: Record<string, string | undefined>;
  /** The project folder. By default, the nearest one with a package.json above the running script. */
  root?: string;
}

// The library's folders merge into LibraryKeys, VisitorKeys and LibraryConfig, and apps into System, Ctx and Config.
// Where both merge into one interface, the app through a re-export, TypeScript loses one side's keys.

/** A running app. Each component adds keys; an app declares its own by merging into this interface. */
export interface System extends LibraryKeys {}

export interface LibraryKeys extends App {
  schema: Record<string, unknown>;
  features: Feature[];
  paths: Paths;
  config: Config;
  log: Logger;
  metrics: Metrics;
  /** Run in reverse by `stopSystem`. */
  stop: readonly (() => unknown)[];
  /** Run in order by `./task dev` after a save has changed the contents of `features` and `schema`. */
  reload: readonly ((saved: App) => unknown)[];
  /** Run by a test's `settle()` until all answer false. Each finishes its due work and says if there was any. */
  settlers: readonly (() => boolean | Promise<boolean>)[];
  /** @internal The store behind {@link perSystem}. */
  parts: Map<unknown, unknown>;
}

/** Someone signed in: a document of the table named "user". An app merges its own fields into this interface. */
export interface User {
  id: string;
  email: string;
}

/** What every handler, task, job and listener takes. A plain flat object: derive one with `{ ...ctx, key }`. */
export interface Ctx extends System, VisitorKeys {}

export interface VisitorKeys {
  /** Who is signed in. It is certain to be there behind `signedIn`. */
  user?: User;
}

/** A step in starting the system. It adds keys, and says under `stop` how to undo what it did. */
export type Component = (sys: System) => System | Promise<System>;

/** Passes the system through each component. If one fails, those before it are stopped. */
export async function runComponents(
  initial: System,
  components: readonly Component[],
): Promise<System> {
  let sys = initial;
  for (const [index, component] of components.entries()) {
    try {
      const next = await component(sys);
      if (!Array.isArray(next?.stop))
        throw new Error("It must return the system, as in `return { ...sys, key }`.");
      sys = next;
    } catch (cause) {
      await stopSystem(sys).catch((err) =>
        sys.log.error({ err }, "Could not stop after a failed start"),
      );
      const name = component?.name || `components[${index}]`;
      const code = cause instanceof BothyError ? cause.code : "E_START_FAILED";
      const reason = cause instanceof Error ? cause.message : String(cause);
      throw new BothyError(code, `${name} could not start: ${reason}`, { cause });
    }
  }
  return sys;
}

/** Stops the components, last first. A step that fails does not keep the rest from running. Safe to call twice. */
export function stopSystem(sys: System): Promise<void> {
  const state = perSystem(sys, stopState);
  state.stopped ??= runStops(sys);
  return state.stopped;
}

const stopState = (): { stopped?: Promise<void> } => ({});

async function runStops(sys: System): Promise<void> {
  const errors: unknown[] = [];
  for (const stop of sys.stop.toReversed()) {
    try {
      await stop();
    } catch (error) {
      errors.push(error);
    }
  }
  if (errors.length === 0) return;
  const cause = errors.length === 1 ? errors[0] : new AggregateError(errors);
  throw new BothyError("E_STOP_FAILED", `The system did not stop cleanly: ${errors.join("; ")}`, {
    cause,
  });
}

/**
 * State that a library module keeps for one system without being a component: made by `create` on first use, and
 * found again by the identity of `create`. The first caller's ctx may be a request's or a transaction's, so keep
 * nothing of it that is not the whole system's. A `Symbol.asyncDispose` method is called after all components stop.
 */
export function perSystem<T>(ctx: System, create: (ctx: System) => T): T {
  let part = ctx.parts.get(create) as T | undefined;
  if (part === undefined) {
    part = create(ctx);
    ctx.parts.set(create, part);
  }
  return part;
}

/** Disposes of what {@link perSystem} made, newest first. */
export async function disposeParts(parts: Map<unknown, unknown>): Promise<void> {
  for (const part of [...parts.values()].reverse())
    await (part as Partial<AsyncDisposable>)[Symbol.asyncDispose]?.();
}
