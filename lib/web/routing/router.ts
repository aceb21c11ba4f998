// Turns the route table into a function from request to response. A request passes, in order:
//
//   Hono                             matches the path, and makes its own context
//   this file                        makes the request's ctx
//   middleware/route-middleware.ts   lists the route's middleware, which compose.ts runs
//   uploads/upload-routes.ts         from here on, lets a form's attachments stream to storage
//   openapi/contract.ts              checks the content types, and afterwards the handler's result
//   request/input.ts                 checks the input against the route's schemas
//   the handler                      or unmatched.ts, where no route matches
//   response/                        renders the result or the error, and builds the Response
//   observe.ts                       logs and counts the request

import { randomUUID } from "node:crypto";
import { type Context, Hono } from "hono";
import { matchedRoutes } from "hono/route";
import { hasRules, putUnderRules } from "../../db/rules/restrict.ts";
import type { MaybePromise } from "../../schema/maybe-promise.ts";
import { logWithRequestId } from "../../system/pino-internals.ts";
import type { System } from "../../system/system.ts";
import { fileRoute } from "../files/route.ts";
import { compose } from "../middleware/compose.ts";
import { middlewareOf } from "../middleware/route-middleware.ts";
import { withContract } from "../openapi/contract.ts";
import { drainBriefly, lingerAfter } from "../request/body-limit.ts";
import { withInput } from "../request/input.ts";
import type { Exchange, RequestCtx } from "../request/request-ctx.ts";
import { replaceHonoResponse } from "../response/build-response.ts";
import { respond } from "../response/handler-results.ts";
import { withAdmittedUpload } from "../uploads/upload-routes.ts";
import { explainRouting, requestObserver } from "./observe.ts";
import { byExactness } from "./pattern.ts";
import { newRouteFinder } from "./route-finder.ts";
import { httpMethodOf, inherited, type RouteInfo } from "./route-table.ts";
import type { Handler } from "./route-types.ts";
import { allowHeaderOf, unmatchedHandler } from "./unmatched.ts";

/** Answers a request. `env` is what the server knows of the connection; a test has none. */
export type Fetch = (request: Request, env?: object) => MaybePromise<Response>;

type HonoHandler = (c: Context) => MaybePromise<Response>;

function failsInJson(route: RouteInfo): boolean {
  const isForPrograms = route.kind === "apiRoutes" || inherited(route, "body") !== undefined;
  return inherited(route, "json") ?? isForPrograms;
}

/** Every key is present from the start, so that V8 gives all exchanges one shape. */
const newExchange = (system: System, pattern: string | undefined, json: boolean): Exchange => ({
  system,
  pattern,
  json,
  headers: undefined,
  policy: undefined,
  sources: undefined,
  cookies: undefined,
  flash: undefined,
  fields: undefined,
  upload: undefined,
});

/** Where several routes fit a path, Hono sends what its context holds and not what is returned. */
function handToHono(c: Context, response: Response): Response {
  replaceHonoResponse(c, response);
  return response;
}

/** The answer when even the error page has failed. */
function lastResort({ log, requestId }: RequestCtx, err: unknown): Response {
  log.error({ err }, "Request failed, and so did the answer to its failure");
  const headers = { "content-type": "text/plain; charset=utf-8", "x-request-id": requestId };
  return new Response(`Internal Server Error. Request ${requestId}.`, { status: 500, headers });
}

const isMount = ({ method }: RouteInfo): boolean => method === "ALL";

/** Of two routes whose paths are as exact as each other, a mount goes last. */
const byPrecedence = (a: RouteInfo, b: RouteInfo): number =>
  byExactness(a.path, b.path) || Number(isMount(a)) - Number(isMount(b));

/** Makes the function that answers every request. A reload in dev makes a new one. */
export function createRouter(sys: System): Fetch {
  const routes = [fileRoute, ...sys.routes.toSorted(byPrecedence)];
  const findRoutes = newRouteFinder(routes);

  // Each ctx is a copy of this one. Copying an object is far quicker than adding keys to the copy.
  const blankCtx = {
    ...sys,
    hono: undefined,
    requestId: "",
    params: undefined,
    exchange: undefined,
  } as unknown as RequestCtx;

  const isRuled = hasRules(sys);

  /** Puts a handler behind a route's middleware, or with no route behind that of files and 404s. */
  function toHonoHandler(handler: Handler, route?: RouteInfo, deliver = handToHono): HonoHandler {
    const responder = compose(middlewareOf(sys, route), handler);
    const observe = requestObserver(sys, route?.path);
    const json = route !== undefined && failsInJson(route);
    const hasParams = route?.path.includes(":") ?? false;

    return (c) => {
      const startedAt = performance.now();
      const ctx = { ...blankCtx };
      ctx.requestId = randomUUID();
      ctx.log = logWithRequestId(sys.log, ctx.requestId);
      ctx.hono = c;
      ctx.params = hasParams ? c.req.param() : {};
      ctx.exchange = newExchange(sys, route?.path, json);
      if (isRuled) putUnderRules(ctx);
      if (sys.config.DEBUG_REQUESTS) explainRouting(ctx, route, findRoutes(c.req.path));

      const finish = (response: Response): MaybePromise<Response> => {
        const openedSocket = route?.method === "WS" && response.ok;
        observe(ctx, openedSocket ? 101 : response.status, startedAt);

        const { upload } = ctx.exchange;
        if (upload) return upload.finish(response).then((answer) => deliver(c, answer));

        const mayStillBeSending =
          response.status === 413 && c.req.method !== "HEAD" && c.env?.incoming;
        if (!mayStillBeSending) return deliver(c, response);
        const drain = (): Promise<void> => drainBriefly(c.env.incoming);
        return lingerAfter(response, drain).then((refusal) => deliver(c, refusal));
      };

      // A responder never throws: its failure is a rejection.
      const response = responder(ctx);
      if (response instanceof Promise) {
        return response.then(finish, (error) => finish(lastResort(ctx, error)));
      }
      return finish(response);
    };
  }

  /** A preflight passes the middleware of the route that it asks about, where `cors()` may be. */
  function answerOptions(c: Context, routesAtPath: RouteInfo[]): MaybePromise<Response> {
    const askedMethod = c.req.header("access-control-request-method");
    const asked = routesAtPath.find(({ method }) => method === askedMethod) ?? routesAtPath[0];
    const listMethods: Handler = () =>
      respond(undefined, { headers: { allow: allowHeaderOf(routesAtPath) } });
    return toHonoHandler(listMethods, asked)(c);
  }

  /** A mount takes OPTIONS too, but not a preflight for a route that wins over the mount. */
  function exceptOthersPreflights(answerMount: HonoHandler): HonoHandler {
    return (c) => {
      const asked = c.req.method === "OPTIONS" && c.req.header("access-control-request-method");
      const [winner] = asked ? findRoutes(c.req.path, asked) : [];
      if (!winner || isMount(winner)) return answerMount(c);
      return answerOptions(c, [winner]);
    };
  }

  // Hono runs the first route that fits, and none of ours passes the request on to the next.
  const hono = new Hono();
  for (const route of routes) {
    const handler = withContract(route, withInput(route, route.handler));
    const answer = toHonoHandler(withAdmittedUpload(route, handler), route);
    hono.on(
      httpMethodOf(route),
      route.path,
      isMount(route) ? exceptOthersPreflights(answer) : answer,
    );
  }

  const unmatched = unmatchedHandler(sys, findRoutes);
  const answerUnmatched = toHonoHandler(unmatched);
  // For a handler that calls `ctx.hono.notFound()`, and may then answer with something else.
  const offerUnmatched = toHonoHandler(unmatched, undefined, (_c, response) => response);
  hono.notFound((c) => {
    if (matchedRoutes(c).length > 0) return offerUnmatched(c);
    const routesAtPath = c.req.method === "OPTIONS" ? findRoutes(c.req.path) : [];
    return routesAtPath.length > 0 ? answerOptions(c, routesAtPath) : answerUnmatched(c);
  });

  // Hono's `composeHandlers` hands its errors to the app. Thrown on, they reach compose.ts, and are
  // answered like any other.
  hono.onError((error) => {
    throw error;
  });

  return hono.fetch;
}
