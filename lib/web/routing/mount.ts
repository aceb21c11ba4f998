// `mount`: a route for every method, which hands its requests to another Hono app.

import { keepingBodyOfHead, usesCompress } from "../hono-internals.ts";
import type { Middleware } from "../middleware/ctx-middleware.ts";
import { readBytes } from "../request/body.ts";
import type { RequestCtx } from "../request/request-ctx.ts";
import { segmentsOf } from "./pattern.ts";
import { splitOptions } from "./route-builders.ts";
import type { Route, SharedOptions } from "./route-types.ts";

/** Any Hono app, whatever its types. */
interface MountedApp {
  fetch(request: Request, env: never): Response | Promise<Response>;
}

interface MountOptions extends Pick<SharedOptions, "around" | "stack" | "maxBodyBytes"> {
  /** Middleware inside the stack. */
  use?: readonly Middleware[];
}

const methodsWithoutBody = ["GET", "HEAD", "TRACE"];

/** Returns the request's address without the prefix. The rest stays encoded as it was sent. */
function urlBelowPrefix(ctx: RequestCtx): URL {
  // The pattern's last segment is the wildcard.
  const prefixLength = segmentsOf(ctx.exchange.pattern ?? "").length - 1;
  const url = new URL(ctx.hono.req.url);
  const [, ...segments] = url.pathname.split("/");
  url.pathname = `/${segments.slice(prefixLength).join("/")}`;
  return url;
}

async function bodyOf(ctx: RequestCtx): Promise<BodyInit | null> {
  const { raw, method } = ctx.hono.req;
  if (methodsWithoutBody.includes(method)) return null;
  // Middleware may have read the body, as the cross-site check does for a token. Hono keeps a copy.
  return raw.bodyUsed ? readBytes(ctx) : raw.body;
}

async function requestBelowPrefix(ctx: RequestCtx): Promise<Request> {
  const { method, headers, signal } = ctx.hono.req.raw;
  const url = urlBelowPrefix(ctx);
  const init = { headers: [...headers], signal, body: await bodyOf(ctx), duplex: "half" };
  if (method !== "TRACE") return new Request(url, { ...init, method });
  // The constructor refuses this method.
  return Object.defineProperty(new Request(url, init), "method", { value: method });
}

async function forward(ctx: RequestCtx, app: MountedApp): Promise<Response> {
  const request = await requestBelowPrefix(ctx);
  // The server's own object and not a copy, since Hono's websocket helper leaves a note on it.
  const env = Object.assign(ctx.hono.env ?? {}, { ctx }) as never;
  const isHeadForHono = request.method === "HEAD" && "routes" in app;
  if (!isHeadForHono) return app.fetch(request, env);

  // GET's body must come back, to be measured or cancelled. Where it can, the app still sees HEAD.
  if (usesCompress(app)) return app.fetch(new Request(request, { method: "GET" }), env);
  return app.fetch(keepingBodyOfHead(request), env);
}

/**
 * Hands a Hono app every request for a prefix and the paths below it, whatever the method. The app
 * sees the path without the prefix, and finds the ctx at `c.env.ctx`.
 *
 * @example feature({ apiRoutes: [mount("/v1", legacyApp)] })
 */
export function mount(prefix: string, app: MountedApp): Route;
export function mount(prefix: string, options: MountOptions, app: MountedApp): Route;
export function mount(prefix: string, ...rest: unknown[]): Route {
  const [options, app] = splitOptions<MountedApp>(rest);
  // With no handler, the route table refuses the route and names its feature.
  const isApp = typeof app?.fetch === "function";
  const handler = isApp ? (ctx: RequestCtx) => forward(ctx, app) : undefined;
  return { method: "ALL", path: prefix, options: { ...options, noDoc: true }, handler };
}
