import type { RouteInfo } from "../routing/route-table.ts";
import { filePath } from "./address.ts";

/**
 * Answers the addresses that `fileUrl` gives. The router puts it before the app's routes. Like the
 * serving of `public/`, it is in no list of routes, and gets the middleware of `apiStack`.
 */
export const fileRoute: RouteInfo = {
  method: "GET",
  path: filePath,
  name: undefined,
  kind: "apiRoutes",
  feature: "built in",
  // Whoever follows a stale link is a person, and gets the error page.
  levels: [{ json: false }],
  handler: async (ctx) => (await import("./serve-stored-file.ts")).serveStoredFile(ctx),
};
