import type { System } from "../../system/system.ts";
import { limitBody } from "../request/body-limit.ts";
import type { RequestCtx } from "../request/request-ctx.ts";
import { httpError } from "../response/handler-results.ts";
import { inherited, type RouteInfo } from "../routing/route-table.ts";
import { uploadOpener } from "../uploads/upload-routes.ts";
import { type Middleware, middleware } from "./ctx-middleware.ts";
import { defaultApiStack, defaultStack } from "./stack.ts";

/** The checks that every request passes, before any other middleware can read it. */
const admission = (limit: (ctx: RequestCtx) => Promise<void> | undefined): Middleware =>
  middleware((ctx) => {
    if (ctx.hono.req.path.includes("\0")) {
      throw httpError(400, "The address holds a NUL character.");
    }
    return limit(ctx);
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
  const openUpload = route && uploadOpener(sys, route);
  return [
    admission(openUpload ?? ((ctx) => limitBody(ctx, maxBodyBytes))),
    ...(sys.use ?? []),
    ...levels.flatMap((level) => level.around ?? []),
    ...stackOf(sys, route),
    ...levels.flatMap((level) => level.use ?? []),
  ];
}
