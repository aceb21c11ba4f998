import type { Feature } from "../system/feature.ts";
import { type Config, isProd } from "../system/settings.ts";
import { metricsRoute } from "./metrics.ts";

/** In production, `/metrics` exists only once it has a token. */
export const adminBuiltIn = (config: Config): Feature[] =>
  config.METRICS_TOKEN || !isProd(config) ? [{ apiRoutes: [metricsRoute] }] : [];
