// Finds a live view's code by its name. A page's socket may land on a process that never served the
// page, so the name is all that the process has to go by.

import type { Child } from "../../html/markup.ts";
import type { Ctx, System } from "../../system/system.ts";
import type { Route } from "../../web/routing/route-types.ts";
import { liveSocketPath } from "../protocol.ts";

/** What `live` was given. */
export interface ViewDefinition {
  render(ctx: Ctx, props: never): Child;
  refreshSeconds: number | undefined;
}

/**
 * The newest definition under each name. It is global because it is code and not a system's state:
 * evaluating a module again replaces that module's views.
 */
export const declaredViews = new Map<string, ViewDefinition>();

/** For the handler of each live socket route, the views as they were when the route was made. */
const pinnedViews = new WeakMap<object, Map<string, ViewDefinition>>();

/**
 * Ties the views as they are now to the socket's route, and returns the route. A system's views
 * then change when its routes do: at a reload that succeeds, and not when a broken save has been
 * half evaluated.
 */
export function pinDefinitions(socketRoute: Route): Route {
  pinnedViews.set(socketRoute.handler as object, new Map(declaredViews));
  return socketRoute;
}

/**
 * Returns the view that a system knows by a name. A view from a module that was imported after the
 * start is pinned at its first use.
 */
export function definitionOf(sys: System, name: string): ViewDefinition | undefined {
  const route = sys.routes.findLast(({ path }) => path === liveSocketPath);
  const systemViews = (route && pinnedViews.get(route.handler)) ?? declaredViews;
  const definition = systemViews.get(name) ?? declaredViews.get(name);
  if (definition) systemViews.set(name, definition);
  return definition;
}
