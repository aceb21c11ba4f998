import { type TimedLine, timedLine } from "../../system/pino-internals.ts";
import { isProd } from "../../system/settings.ts";
import type { System } from "../../system/system.ts";
import type { RequestCtx } from "../request/request-ctx.ts";
import { whyMissed } from "./pattern.ts";
import type { RouteInfo } from "./route-table.ts";

/** A long segment may be a sign-in token or the like. */
const withoutTokens = (path: string): string => path.replace(/[^/]{48,}/g, "…").slice(0, 200);

function logRequest(ctx: RequestCtx, status: number, ms: number): void {
  const { method, path } = ctx.hono.req;
  const route = ctx.exchange.pattern;
  // Production logs the pattern and not the path, whose parameters may be secrets.
  if (isProd(ctx.config))
    ctx.log.info(
      { method, route, path: route ? undefined : withoutTokens(path), status, ms },
      "request",
    );
  else {
    const quiet = status < 400 && (route === undefined || route.startsWith("/_bothy/"));
    ctx.log[quiet ? "debug" : "info"](`${method} ${withoutTokens(path)} ${status} ${ms} ms`);
  }
}

/** What is made ready once for the requests of a route that share a method and a status. */
interface Series {
  method: string;
  status: number;
  count(seconds: number): void;
  line: TimedLine | undefined;
}

/** Makes the function that logs and counts each finished request of a route. */
export function requestObserver(
  sys: System,
  route: string | undefined,
): (ctx: RequestCtx, status: number, startedAt: number) => void {
  const labels = ["method", "route", "status"] as const;
  const seconds = sys.metrics.histogram(
    "bothy_http_request_duration_seconds",
    "Time to answer a request",
    labels,
  );
  const known: Series[] = [];
  function seriesOf(method: string, status: number): Series {
    for (const series of known)
      if (series.status === status && series.method === method) return series;
    const count = seconds.labels({ method, route: route ?? "none", status }).observe;
    const line = route ? timedLine(sys.log, { method, route, status }, "request") : undefined;
    known.push({ method, status, count, line });
    return seriesOf(method, status);
  }
  return (ctx, status, startedAt) => {
    const elapsed = performance.now() - startedAt;
    const { count, line } = seriesOf(ctx.hono.req.method, status);
    count(elapsed / 1000);
    const ms = Math.round(elapsed * 10) / 10;
    if (!line?.(ctx.log, ms)) logRequest(ctx, status, ms);
  };
}

/** For `DEBUG_REQUESTS`: why each route did or did not get this request. */
export function explainRouting(
  ctx: RequestCtx,
  chosen: RouteInfo | undefined,
  fitting: RouteInfo[],
): void {
  const { method, path } = ctx.hono.req;
  const verdict = (route: RouteInfo): string => {
    if (route === chosen) return "matched";
    if (!fitting.includes(route)) return `missed: ${whyMissed(route.path, path)}`;
    return route.method === chosen?.method
      ? "missed: a more exact route matched"
      : `missed: the method is ${method}`;
  };
  const lines = ctx.routes.map((route) => `${route.method} ${route.path}  ${verdict(route)}`);
  ctx.log.info([`Routing ${method} ${withoutTokens(path)}`, ...lines].join("\n"));
}
