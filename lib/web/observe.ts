import { isProd } from "../system/settings.ts";
import type { System } from "../system/system.ts";
import { whyMissed } from "./pattern.ts";
import type { RequestCtx } from "./request.ts";
import type { RouteInfo } from "./route-table.ts";

/** A long segment may be a sign-in token or the like. */
const withoutTokens = (path: string): string => path.replace(/[^/]{48,}/g, "…").slice(0, 200);

/** Makes the function that logs and counts a finished request. */
export function requestObserver(sys: System): (ctx: RequestCtx, status: number, startedAt: number) => void {
  const labels = ["method", "route", "status"] as const;
  const seconds = sys.metrics.histogram("bothy_http_request_duration_seconds", "Time to answer a request", labels);
  const prod = isProd(sys.config);
  return (ctx, status, startedAt) => {
    const elapsed = performance.now() - startedAt;
    const { method, path } = ctx.hono.req;
    const route = ctx.exchange.pattern;
    seconds.observe({ method, route: route ?? "none", status }, elapsed / 1000);
    const ms = Math.round(elapsed * 10) / 10;
    // Production logs the pattern and not the path, whose parameters may be secrets.
    if (prod) ctx.log.info({ method, route, path: route ? undefined : withoutTokens(path), status, ms }, "request");
    else {
      const quiet = status < 400 && (route === undefined || route.startsWith("/_bothy/"));
      ctx.log[quiet ? "debug" : "info"](`${method} ${withoutTokens(path)} ${status} ${ms} ms`);
    }
  };
}

/** For `DEBUG_REQUESTS`: why each route did or did not get this request. */
export function explainRouting(ctx: RequestCtx, chosen: RouteInfo | undefined, fitting: RouteInfo[]): void {
  const { method, path } = ctx.hono.req;
  const verdict = (route: RouteInfo): string => {
    if (route === chosen) return "matched";
    if (!fitting.includes(route)) return `missed: ${whyMissed(route.path, path)}`;
    return route.method === chosen?.method ? "missed: a more exact route matched" : `missed: the method is ${method}`;
  };
  const lines = ctx.routes.map((route) => `${route.method} ${route.path}  ${verdict(route)}`);
  ctx.log.info([`Routing ${method} ${withoutTokens(path)}`, ...lines].join("\n"));
}
