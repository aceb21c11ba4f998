import { RegExpRouter } from "hono/router/reg-exp-router";
import { SmartRouter } from "hono/router/smart-router";
import { TrieRouter } from "hono/router/trie-router";
import { httpMethodOf, type RouteInfo } from "./route-table.ts";

/** Returns the routes that fit a path, for any method or only for the one given. */
export type RouteFinder = (path: string, method?: string) => RouteInfo[];

const routeMethods = ["GET", "POST", "PUT", "PATCH", "DELETE"];

/**
 * Makes a finder for what a Hono app cannot be asked: which routes a path has under other methods,
 * as a 405 or a preflight must say. It uses the same routers as the app, so the two agree.
 */
export function newRouteFinder(routes: readonly RouteInfo[]): RouteFinder {
  const router = new SmartRouter<RouteInfo>({ routers: [new RegExpRouter(), new TrieRouter()] });
  for (const route of routes) router.add(httpMethodOf(route), route.path, route);

  function routesFor(method: string, path: string): RouteInfo[] {
    const [matches] = router.match(method, path);
    return matches.map(([route]) => route);
  }

  return (path, onlyMethod) => {
    if (!onlyMethod) return routeMethods.flatMap((method) => routesFor(method, path));
    // The method may be a client's text, which the routers must not take for a key of theirs.
    return routesFor(routeMethods.includes(onlyMethod) ? onlyMethod : "ALL", path);
  };
}
