import type { System } from "../../system/system.ts";
import { limitBody } from "../request/body-limit.ts";
import { httpError } from "../response/handler-results.ts";
import { inherited, type RouteInfo } from "../routing/route-table.ts";
import { type Middleware, middleware } from "./ctx-middleware.ts";
import { defaultApiStack, defaultStack } from "./stack.ts";

/** The checks that every request passes, before any other middleware can read it. */
const admission = (maxBodyBytes: number): Middleware =>
  middleware((ctx) => {
    if (ctx.hono.req.path.includes("\0")) {
      throw httpError(400, "The address holds a NUL character.");
    }
    return limitBody(ctx, maxBodyBytes);
  });

function stackOf(sys: System, route: RouteInfo | undefined): readonly Middleware[] {
  const ownStack = route && inherited(route, "stack");
  if (ownStack) return ownStack;
  if (!route || route.kind === "apiRoutes") return sys.apiStack ?? defaultApiStack;
  return sys.stack ?? defaultStack;
}

/** Returns a route's middleware, outermost first. With no route, that of files and 404s. */
export function middlewareOf(sys: System, route?: RouteInfo): Middleware[] {
  const levels = route?.levels ?? [];
  const maxBodyBytes = (route && inherited(route, "maxBodyBytes")) ?? sys.config.MAX_BODY_BYTES;
  return [
    admission(maxBodyBytes),
    ...(sys.use ?? []),
    ...levels.flatMap((level) => level.around ?? []),
    ...stackOf(sys, route),
    ...levels.flatMap((level) => level.use ?? []),
  ];
}
