import { hash, timingSafeEqual } from "node:crypto";
import { collectDefaultMetrics, Registry } from "prom-client";
import { BothyError } from "../schema/error.ts";
import { header } from "../web/request/headers.ts";
import type { RequestCtx } from "../web/request/request-ctx.ts";
import { respond } from "../web/response/handler-results.ts";
import { get } from "../web/routing/route-builders.ts";
import type { Route } from "../web/routing/route-types.ts";

/** Event-loop delay, memory and the like. They belong to the process, which pays for them only once it is scraped. */
let ofProcess: Registry | undefined;

function processMetrics(): Registry {
  if (!ofProcess) {
    ofProcess = new Registry();
    collectDefaultMetrics({ register: ofProcess });
  }
  return ofProcess;
}

const digest = (text: string): Buffer => hash("sha256", text, "buffer");

/** The client's address proves nothing: behind a proxy, every request comes from this machine. */
function checkToken(ctx: RequestCtx): void {
  const token = ctx.config.METRICS_TOKEN;
  const given = /^Bearer +(.+)$/i.exec(header(ctx, "authorization") ?? "")?.[1] ?? "";
  if (token === undefined || timingSafeEqual(digest(given), digest(token))) return;
  throw new BothyError(
    "E_METRICS_TOKEN",
    "Send the setting METRICS_TOKEN as `Authorization: Bearer …`.",
    {
      status: 401,
      details: { headers: { "www-authenticate": "Bearer" } },
    },
  );
}

export const metricsRoute: Route = get("/metrics", { noDoc: true }, async (ctx) => {
  checkToken(ctx);
  const own = ctx.metrics.registry;
  // One at a time, because those that ask the database fail just when the others are most wanted.
  const texts = await Promise.all(
    [own, processMetrics()].flatMap((registry) =>
      registry.getMetricsAsArray().map(({ name }) =>
        registry.getSingleMetricAsString(name).catch((err) => {
          ctx.log.warn({ err, metric: name }, "Could not collect a metric");
          return "";
        }),
      ),
    ),
  );
  const headers = { "content-type": own.contentType, "cache-control": "no-store" };
  return respond(`${texts.filter(Boolean).join("\n\n")}\n`, { headers });
});
