import { query } from "../db/store/sql.ts";
import type { Feature } from "../system/feature.ts";
import { respond } from "./response/handler-results.ts";
import { get } from "./routing/route-builders.ts";

const noStore = { "cache-control": "no-store" };

/** `/healthz`: 200 while the app can reach its database, and otherwise 503. */
export const health: Feature = {
  apiRoutes: [
    get("/healthz", async (ctx) => {
      try {
        const { engine, closed } = ctx.store?.database ?? {};
        if (engine?.checkHealth && !closed) await engine.checkHealth();
        else if (engine) await query(ctx, "select 1");
        return respond({ status: "ok" }, { headers: noStore });
      } catch (err) {
        ctx.log.error({ err }, "The health check could not reach the database");
        return respond({ status: "no database" }, { status: 503, headers: noStore });
      }
    }),
  ],
};
