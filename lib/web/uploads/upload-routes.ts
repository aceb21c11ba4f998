// Finds the routes that take attachments. The code that receives them is loaded by the first
// request to one, so other routes and other apps pay nothing for it.

import { hasAttachment } from "../../schema/attachment.ts";
import type { Schema } from "../../schema/structure.ts";
import type { System } from "../../system/system.ts";
import { requestOf, takesBody } from "../openapi/declared-bodies.ts";
import { isInRange } from "../openapi/media-types.ts";
import type { RequestCtx } from "../request/request-ctx.ts";
import { inherited, type RouteInfo } from "../routing/route-table.ts";
import type { Handler } from "../routing/route-types.ts";

/** Returns those of a route's schemas that check a multipart form, and have an attachment. */
function uploadSchemasOf(route: RouteInfo): Schema[] {
  if (!takesBody(route)) return [];
  const documented = Object.entries(requestOf(route))
    .filter(([range]) => isInRange(range, "multipart/form-data"))
    .map(([, { schema }]) => schema);
  const schemas = new Set([...route.levels.map((level) => level.form), ...documented]);
  return [...schemas].filter((schema) => schema !== undefined).filter(hasAttachment);
}

/** For a route that takes attachments, returns the step that takes the place of `limitBody`. */
export function uploadOpener(
  sys: System,
  route: RouteInfo,
): ((ctx: RequestCtx) => Promise<void>) | undefined {
  const schemas = uploadSchemasOf(route);
  if (schemas.length === 0) return undefined;

  let opener: Promise<(ctx: RequestCtx) => Promise<void>> | undefined;
  return async (ctx) => {
    opener ??= import("./upload.ts").then(({ newUploadOpener }) =>
      newUploadOpener(schemas, sys.config.MAX_BODY_BYTES, inherited(route, "maxBodyBytes")),
    );
    await (await opener)(ctx);
  };
}

/** Marks the point at which all of a route's middleware has let a request in. */
export function withAdmittedUpload(route: RouteInfo, handler: Handler): Handler {
  if (uploadSchemasOf(route).length === 0) return handler;
  return (ctx) => {
    if (ctx.exchange.upload) ctx.exchange.upload.isAdmitted = true;
    return handler(ctx);
  };
}
