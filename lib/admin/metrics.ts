// The route /metrics, in Prometheus's text format.
import { hash, timingSafeEqual } from "node:crypto";
import { collectDefaultMetrics, Registry } from "prom-client";
import { BothyError } from "../schema/error.ts";
import { header } from "../web/request/headers.ts";
import type { RequestCtx } from "../web/request/request-ctx.ts";
import { respond } from "../web/response/handler-results.ts";
import { get } from "../web/routing/route-builders.ts";
import type { Route } from "../web/routing/route-types.ts";

let processRegistry: Registry | undefined;

/**
 * Returns the metrics of the whole process: event-loop delay, memory and the like. Collecting them
 * has a cost, so that starts only at the first scrape.
 */
function processMetrics(): Registry {
  if (!processRegistry) {
    processRegistry = new Registry();
    collectDefaultMetrics({ register: processRegistry });
  }
  return processRegistry;
}

/** Tokens are compared by their hashes, because timingSafeEqual needs inputs of one length. */
const digest = (text: string): Buffer => hash("sha256", text, "buffer");

/** The client's address proves nothing: behind a proxy, every request comes from this machine. */
function checkToken(ctx: RequestCtx): void {
  const token = ctx.config.METRICS_TOKEN;
  const sent = /^Bearer +(.+)$/i.exec(header(ctx, "authorization") ?? "")?.[1] ?? "";
  if (token === undefined || timingSafeEqual(digest(sent), digest(token))) return;
  throw new BothyError(
    "E_METRICS_TOKEN",
    "Send the setting METRICS_TOKEN as `Authorization: Bearer …`.",
    {
      status: 401,
      details: { headers: { "www-authenticate": "Bearer" } },
    },
  );
}

/**
 * Returns each metric's text, or "" for a metric that fails. They are collected apart because the
 * metrics that query the database fail just when the others are most wanted.
 */
function collectEach(ctx: RequestCtx, registry: Registry): Promise<string>[] {
  return registry.getMetricsAsArray().map(({ name }) =>
    registry.getSingleMetricAsString(name).catch((err) => {
      ctx.log.warn({ err, metric: name }, "Could not collect a metric");
      return "";
    }),
  );
}

export const metricsRoute: Route = get("/metrics", { noDoc: true }, async (ctx) => {
  checkToken(ctx);

  const registries = [ctx.metrics.registry, processMetrics()];
  const texts = await Promise.all(registries.flatMap((registry) => collectEach(ctx, registry)));
  const headers = { "content-type": ctx.metrics.registry.contentType, "cache-control": "no-store" };
  return respond(`${texts.filter(Boolean).join("\n\n")}\n`, { headers });
});
