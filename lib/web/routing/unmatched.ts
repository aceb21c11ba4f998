// The answer to a request that no route takes: a file, a 405, a redirect or a 404.

import { BothyError } from "../../schema/error.ts";
import type { System } from "../../system/system.ts";
import type { RequestCtx } from "../request/request-ctx.ts";
import { httpError, redirect } from "../response/handler-results.ts";
import { builtAssets } from "../static/assets.tsx";
import { serveFile } from "../static/files.ts";
import type { RouteFinder } from "./route-finder.ts";
import { httpMethodOf, type RouteInfo } from "./route-table.ts";
import type { Handler } from "./route-types.ts";

/** Returns the value of the Allow header, for a path that has these routes. */
export function allowHeaderOf(routes: RouteInfo[]): string {
  const methods = new Set<string>();
  for (const method of routes.map(httpMethodOf)) {
    methods.add(method);
    if (method === "GET") methods.add("HEAD");
  }
  return [...methods, "OPTIONS"].join(", ");
}

async function serveAssetOrPublicFile(sys: System, ctx: RequestCtx): Promise<Response | undefined> {
  if (ctx.hono.req.path.startsWith("/assets/")) {
    const asset = await serveFile(ctx, builtAssets(sys).folder, { hashed: true });
    if (asset) return asset;
  }
  return serveFile(ctx, sys.paths.public, { hashed: false });
}

const toggleFinalSlash = (path: string): string =>
  path.endsWith("/") ? path.slice(0, -1) : `${path}/`;

/** Redirects a request that a route would take with one final slash more or less. */
function redirectNearMiss(ctx: RequestCtx, findRoutes: RouteFinder): Response | undefined {
  const { method, path, url } = ctx.hono.req;
  const { pathname, search } = new URL(url);
  // A browser takes a Location that starts with "//" for another site's address.
  if (path === "/" || pathname.startsWith("//")) return undefined;

  const routes = findRoutes(toggleFinalSlash(path), method === "HEAD" ? "GET" : method);
  if (routes.length === 0) return undefined;
  // Not a permanent redirect: the app may move the slash later, and a cached one would then loop.
  return redirect(toggleFinalSlash(pathname) + search, 307);
}

/** Makes the handler for requests that match no route. */
export function unmatchedHandler(sys: System, findRoutes: RouteFinder): Handler {
  return async (ctx) => {
    const { method, path } = ctx.hono.req;
    if (method === "GET" || method === "HEAD") {
      const file = await serveAssetOrPublicFile(sys, ctx);
      if (file) return file;
    }

    const forOtherMethods = findRoutes(path);
    if (forOtherMethods.length > 0) {
      ctx.exchange.json = forOtherMethods.every((route) => route.kind === "apiRoutes");
      const allow = allowHeaderOf(forOtherMethods);
      throw new BothyError("E_METHOD", `This address takes ${allow}, not ${method}.`, {
        status: 405,
        details: { headers: { allow } },
      });
    }

    const nearMiss = redirectNearMiss(ctx, findRoutes);
    if (nearMiss) return nearMiss;
    throw httpError(404, "There is nothing at this address.");
  };
}
