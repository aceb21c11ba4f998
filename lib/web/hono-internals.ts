// Everything that Bothy takes from Hono beyond its documented API: four functions from
// `hono/utils`, which the package exports but its manual does not describe, and two facts about
// HEAD. Each has its assumption below, and a case in hono-internals.test.ts.
//
// Requests themselves go through the public `hono.fetch` and `Context`. A subclass of `Context` and
// a dispatcher of our own save less than 5% of a request's processor time.

import type { Hono } from "hono";
import { inspectRoutes } from "hono/dev";

/**
 * Assumes that it lists each range of an Accept header with its `q`, keeping those with `q=0`.
 * Hono's public `accepts` helper picks one type, by other rules than openapi/media-types.ts.
 */
export { parseAccept } from "hono/utils/accept";
/** Assumes that it writes all eight groups of an address, in four digits each. Node cannot. */
export { expandIPv6 } from "hono/utils/ipaddr";
/**
 * Assumes that it returns the type for a file's extension, with a charset for text, or undefined.
 * The mime-types package takes 20 ms to load, and mrmime lacks `.ico` and the charsets.
 */
export { getMimeType } from "hono/utils/mime";
/**
 * Assumes that it splits a route's path as Hono's routers do: at each "/" that is not inside a
 * parameter's `{pattern}`. A splitter of our own could come to disagree with the routers.
 */
export { splitRoutingPath } from "hono/utils/url";

/**
 * Makes a HEAD request that a Hono app answers with GET's body still on the response. Hono would
 * drop that body without cancelling it. Assumes that `fetch` reads the method once to choose what
 * to do, before any handler can. The handlers still see HEAD.
 */
export function keepingBodyOfHead(request: Request): Request {
  let isChosen = false;
  return Object.defineProperty(request, "method", {
    get() {
      if (isChosen) return "HEAD";
      isChosen = true;
      return "GET";
    },
  });
}

/**
 * Whether an app has Hono's `compress()`, which on HEAD drops the body without cancelling it.
 * Assumes that its function has this name, to which a bundler may add a suffix.
 */
export const usesCompress = (app: object): boolean =>
  inspectRoutes(app as Hono).some(({ name }) => /^compress[$\d]*$/.test(name));
