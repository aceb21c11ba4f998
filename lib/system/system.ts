import { BothyError } from "../schema/error.ts";

// lib/context.ts lists every key of a ctx, by merging into the interfaces named `…Keys`. Apps merge
// into System, Ctx and Config instead. The two sets must stay apart: when the library and an app
// (through a re-export) merge into one interface, TypeScript loses one side's keys.

// biome-ignore-start lint/suspicious/noEmptyInterface: lib/context.ts fills these in.
export interface AppKeys {}
export interface VisitorKeys {}
// biome-ignore-end lint/suspicious/noEmptyInterface: as above.
export interface LibraryKeys extends App {}

/** What an app is made of: the first argument of `startSystem`. */
export interface App extends AppKeys {}

/** A running app. Each component adds keys; an app declares its own by merging into this interface. */
export interface System extends LibraryKeys {}

/** Someone signed in: a document of the table named "user". An app merges its own fields into this interface. */
export interface User {
  id: string;
  email: string;
}

/** What every handler, task, job and listener takes. A plain flat object: derive one with `{ ...ctx, key }`. */
export interface Ctx extends System, VisitorKeys {}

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
