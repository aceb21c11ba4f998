import type { System } from "./system.ts";

/**
 * Returns state that a library module keeps for one system without being a component. `create`
 * makes the state on first use. It is found again by the identity of `create`, so pass a function
 * that is declared at the top of its module.
 *
 * The first caller's ctx may be a request's or a transaction's, so keep only what belongs to the
 * whole system. If the state has a `Symbol.asyncDispose` method, that is called after all
 * components have stopped.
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
  for (const part of [...parts.values()].reverse()) {
    await (part as Partial<AsyncDisposable>)[Symbol.asyncDispose]?.();
  }
}
