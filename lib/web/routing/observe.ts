// The log line and the metrics of each request.

import { type TimedLine, timedLine } from "../../system/pino-internals.ts";
import { isProd } from "../../system/settings.ts";
import type { System } from "../../system/system.ts";
import type { RequestCtx } from "../request/request-ctx.ts";
import { whyMissed } from "./pattern.ts";
import type { RouteInfo } from "./route-table.ts";

/** A path segment this long may be a sign-in token or the like. */
const tokenLike = /[^/]{48,}/g;
const maxLoggedPathLength = 200;

const loggablePath = (path: string): string =>
  path.replace(tokenLike, "…").slice(0, maxLoggedPathLength);

function logRequest(ctx: RequestCtx, status: number, ms: number): void {
  const { method, path } = ctx.hono.req;
  const route = ctx.exchange.pattern;

  if (isProd(ctx.config)) {
    // Production logs the pattern and not the path, whose parameters may be secrets.
    const unmatchedPath = route ? undefined : loggablePath(path);
    ctx.log.info({ method, route, path: unmatchedPath, status, ms }, "request");
    return;
  }

  const isFileOrBuiltIn = route === undefined || route.startsWith("/_bothy/");
  const level = isFileOrBuiltIn && status < 400 ? "debug" : "info";
  ctx.log[level](`${method} ${loggablePath(path)} ${status} ${ms} ms`);
}

/** What is made ready once for the requests of a route that share a method and a status. */
interface RequestRecorder {
  method: string;
  status: number;
  recordDuration(seconds: number): void;
  /** A quicker way to write production's log line. It returns false where it cannot be used. */
  writeLine: TimedLine | undefined;
}

/** Makes the function that logs and counts each finished request of a route. */
export function requestObserver(
  sys: System,
  route: string | undefined,
): (ctx: RequestCtx, status: number, startedAt: number) => void {
  const labels = ["method", "route", "status"] as const;
  const durations = sys.metrics.histogram(
    "bothy_http_request_duration_seconds",
    "Time to answer a request",
    labels,
  );

  // A route has only a few of these, and searching a list needs no key to be built.
  const recorders: RequestRecorder[] = [];
  function recorderFor(method: string, status: number): RequestRecorder {
    for (const recorder of recorders) {
      if (recorder.status === status && recorder.method === method) return recorder;
    }

    const recorder = {
      method,
      status,
      recordDuration: durations.labels({ method, route: route ?? "none", status }).observe,
      writeLine: route ? timedLine(sys.log, { method, route, status }, "request") : undefined,
    };
    recorders.push(recorder);
    return recorder;
  }

  return (ctx, status, startedAt) => {
    const elapsedMs = performance.now() - startedAt;
    const { recordDuration, writeLine } = recorderFor(ctx.hono.req.method, status);
    recordDuration(elapsedMs / 1000);

    const roundedMs = Math.round(elapsedMs * 10) / 10;
    const wasWritten = writeLine?.(ctx.log, roundedMs);
    if (!wasWritten) logRequest(ctx, status, roundedMs);
  };
}

/**
 * For `DEBUG_REQUESTS`: logs why each route did or did not get this request. `fitting` are the
 * routes that fit its path, whatever their method.
 */
export function explainRouting(
  ctx: RequestCtx,
  chosen: RouteInfo | undefined,
  fitting: RouteInfo[],
): void {
  const { method, path } = ctx.hono.req;

  function verdictOn(route: RouteInfo): string {
    if (route === chosen) return "matched";
    if (!fitting.includes(route)) return `missed: ${whyMissed(route.path, path)}`;
    if (route.method === chosen?.method) return "missed: a more exact route matched";
    return `missed: the method is ${method}`;
  }

  const lines = ctx.routes.map((route) => `${route.method} ${route.path}  ${verdictOn(route)}`);
  ctx.log.info([`Routing ${method} ${loggablePath(path)}`, ...lines].join("\n"));
}
