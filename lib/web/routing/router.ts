import { randomUUID } from "node:crypto";
import type { IncomingMessage } from "node:http";
import { Hono } from "hono";
import { BothyError } from "../../schema/error.ts";
import { logWithRequestId } from "../../system/pino-internals.ts";
import type { System } from "../../system/system.ts";
import { compose, type Responder } from "../middleware/compose.ts";
import { type Middleware, middleware } from "../middleware/ctx-middleware.ts";
import { defaultApiStack, defaultStack } from "../middleware/stack.ts";
import { withContract } from "../openapi/contract.ts";
import { limitBody } from "../request/body.ts";
import { withInput } from "../request/input.ts";
import type { RequestCtx } from "../request/request-ctx.ts";
import { httpError, redirect, respond } from "../response/handler-results.ts";
import { builtAssets } from "../static/assets.tsx";
import { serveFile } from "../static/files.ts";
import { dispatcher, type Entry, type Fetch, lastResort } from "./dispatch.ts";
import { explainRouting, requestObserver } from "./observe.ts";
import { byExactness } from "./pattern.ts";
import { inherited, type RouteInfo } from "./route-table.ts";
import type { Handler } from "./route-types.ts";

const methods = ["GET", "POST", "PUT", "PATCH", "DELETE"];
const httpMethod = (route: RouteInfo): string => (route.method === "WS" ? "GET" : route.method);
const lingerMs = 5000;

/**
 * Sends a whole refusal at once, but keeps the response open while the rest of the body is thrown away. Closing on
 * unread data resets the connection, and a client that is still sending would never see the answer.
 */
async function linger(incoming: IncomingMessage, response: Response): Promise<Response> {
  const bytes = await response.bytes();
  const body = new ReadableStream({
    start: (controller) => controller.enqueue(bytes),
    pull: async (controller) => {
      await incoming.forEach(() => {}, { signal: AbortSignal.timeout(lingerMs) }).catch(() => {});
      controller.close();
    },
  });
  const headers = new Headers(response.headers);
  headers.set("content-length", String(bytes.length));
  return new Response(body, { status: response.status, headers });
}

/** What every request passes, before any middleware can read it. */
const admit = (maxBodyBytes: number): Middleware =>
  middleware((ctx) => {
    if (ctx.hono.req.path.includes("\0"))
      throw httpError(400, "The address holds a NUL character.");
    return limitBody(ctx, maxBodyBytes);
  });

function middlewareOf(sys: System, route?: RouteInfo): Middleware[] {
  const levels = route?.levels ?? [];
  const site = route !== undefined && route.kind !== "apiRoutes";
  const appStack = site ? (sys.stack ?? defaultStack) : (sys.apiStack ?? defaultApiStack);
  return [
    admit((route && inherited(route, "maxBodyBytes")) ?? sys.config.MAX_BODY_BYTES),
    ...(sys.use ?? []),
    ...levels.flatMap((level) => level.around ?? []),
    ...((route && inherited(route, "stack")) ?? appStack),
    ...levels.flatMap((level) => level.use ?? []),
  ];
}

/** Turns the route table into a function from request to response. */
export function createRouter(sys: System): Fetch {
  const hono = new Hono();
  const routeOf = new Map<unknown, RouteInfo>();
  // Copying an object is far quicker than adding keys to the copy.
  const blank = {
    ...sys,
    hono: undefined,
    requestId: "",
    params: undefined,
    exchange: undefined,
  } as unknown as RequestCtx;
  const routesAt = (path: string, among = methods): RouteInfo[] =>
    among.flatMap((method) =>
      hono.router.match(method, path)[0].flatMap(([[handler]]) => routeOf.get(handler) ?? []),
    );
  const allowed = (routes: RouteInfo[]): string =>
    [
      ...new Set(
        routes.flatMap((route) => (httpMethod(route) === "GET" ? ["GET", "HEAD"] : route.method)),
      ),
      "OPTIONS",
    ].join(", ");

  function entry(responder: Responder, route?: RouteInfo): Entry {
    const json =
      route !== undefined &&
      (inherited(route, "json") ??
        (route.kind === "apiRoutes" || inherited(route, "body") !== undefined));
    const hasParams = route?.path.includes(":") ?? false;
    const observe = requestObserver(sys, route?.path);
    return (c) => {
      const startedAt = performance.now();
      const ctx = { ...blank };
      ctx.requestId = randomUUID();
      ctx.log = logWithRequestId(sys.log, ctx.requestId);
      ctx.hono = c;
      ctx.params = hasParams ? c.req.param() : {};
      // Every key is present from the start, so that all exchanges share one shape.
      ctx.exchange = {
        system: sys,
        pattern: route?.path,
        json,
        headers: undefined,
        policy: undefined,
        sources: undefined,
        cookies: undefined,
        flash: undefined,
        fields: undefined,
      };
      if (sys.config.DEBUG_REQUESTS) explainRouting(ctx, route, routesAt(c.req.path));
      const finish = (response: Response): Response | Promise<Response> => {
        observe(ctx, route?.method === "WS" && response.ok ? 101 : response.status, startedAt);
        return response.status === 413 && c.env?.incoming
          ? linger(c.env.incoming, response)
          : response;
      };
      const response = responder(ctx);
      return response instanceof Promise ? response.then(finish, lastResort) : finish(response);
    };
  }

  const unmatched: Handler = async (ctx) => {
    const { method, path, url } = ctx.hono.req;
    if (method === "GET" || method === "HEAD") {
      const asset =
        path.startsWith("/assets/") && (await serveFile(ctx, builtAssets(sys).folder, true));
      const file = asset || (await serveFile(ctx, sys.paths.public, false));
      if (file) return file;
    }
    const others = routesAt(path);
    if (others.length > 0) {
      ctx.exchange.json = others.every((route) => route.kind === "apiRoutes");
      const allow = allowed(others);
      throw new BothyError("E_METHOD", `This address takes ${allow}, not ${method}.`, {
        status: 405,
        details: { headers: { allow } },
      });
    }
    const { pathname, search } = new URL(url);
    const toggle = (text: string): string => (text.endsWith("/") ? text.slice(0, -1) : `${text}/`);
    const near =
      path !== "/" &&
      !pathname.startsWith("//") &&
      routesAt(toggle(path), [method === "HEAD" ? "GET" : method]).length > 0;
    // Not a permanent redirect: the app may move the slash later, and a cached one would then loop.
    if (near) return redirect(toggle(pathname) + search, 307);
    throw httpError(404, "There is nothing at this address.");
  };

  const sorted = sys.routes.toSorted((a, b) => byExactness(a.path, b.path));
  for (const route of sorted) {
    const handler = entry(
      compose(middlewareOf(sys, route), withContract(route, withInput(route, route.handler))),
      route,
    );
    routeOf.set(handler, route);
    hono.on(httpMethod(route), route.path, handler);
  }
  const fallback = entry(compose(middlewareOf(sys), unmatched));
  return dispatcher(hono, (c) => {
    // A preflight goes through the middleware of the route that it asks about, where `cors()` can answer it.
    const routes = c.req.method === "OPTIONS" ? routesAt(c.req.path) : [];
    if (routes.length === 0) return fallback(c);
    const asked =
      routes.find((route) => route.method === c.req.header("access-control-request-method")) ??
      routes[0];
    const options: Handler = () => respond(undefined, { headers: { allow: allowed(routes) } });
    return entry(compose(middlewareOf(sys, asked), options), asked)(c);
  });
}
