import type { System } from "./system.ts";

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
