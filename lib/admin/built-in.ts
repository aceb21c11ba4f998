import type { Feature } from "../system/feature.ts";
import { type Config, isProd } from "../system/settings.ts";
import { metricsRoute } from "./metrics.ts";

/** The feature that every app gets unasked: `/metrics`, which in production needs a token set. */
export const adminBuiltIn = (config: Config): Feature[] =>
  config.METRICS_TOKEN || !isProd(config) ? [{ apiRoutes: [metricsRoute] }] : [];
