import type { Child } from "../../html/markup.ts";
import type { Ctx, System } from "../../system/system.ts";
import type { Route } from "../../web/routing/route-types.ts";
import { liveSocketPath } from "../protocol.ts";

export interface Definition {
  render(ctx: Ctx, props: never): Child;
  refreshSeconds: number | undefined;
}

// A socket may land on a process that has never served the page, so views are found by name.

/** The newest under each name. This is code and not a system's state: evaluating a module again replaces its views. */
export const declared = new Map<string, Definition>();

const pinned = new WeakMap<object, Map<string, Definition>>();

/**
 * Ties the views as they are now to the socket's route. A system's views then change when its route table does: at a
 * reload that succeeds, and not when a broken save has been half evaluated.
 */
export function pinDefinitions(socketRoute: Route): Route {
  pinned.set(socketRoute.handler as object, new Map(declared));
  return socketRoute;
}

/** The view that a system knows by a name. One from a module imported after the start is pinned at its first use. */
export function definitionOf(sys: System, name: string): Definition | undefined {
  const route = sys.routes.findLast(({ path }) => path === liveSocketPath);
  const own = (route && pinned.get(route.handler)) ?? declared;
  const definition = own.get(name) ?? declared.get(name);
  if (definition) own.set(name, definition);
  return definition;
}
