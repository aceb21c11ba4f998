import { explain } from "../../schema/check-value.ts";
import { BothyError } from "../../schema/error.ts";
import { summarize } from "../../schema/problem.ts";
import type { RouteInfo } from "../routing/route-table.ts";
import type { Handler } from "../routing/route-types.ts";
import { withConsumes, withProduces } from "./check-request.ts";
import { withResponseCheck } from "./check-response.ts";
import { docOptions } from "./options.ts";

/**
 * Holds a route to what its `produces`, `consumes`, `request` and `responses` options promise. A
 * route that promises nothing gets its own handler back.
 */
export function withContract(route: RouteInfo, handler: Handler): Handler {
  const problems = route.levels.flatMap((level) => explain(docOptions, level));
  if (problems.length > 0) {
    const where = `Feature ${route.feature}: in the options of ${route.method} ${route.path}`;
    throw new BothyError("E_FEATURE_INVALID", `${where}: ${summarize(problems)}`);
  }

  if (route.method === "WS") return handler;
  return withProduces(route, withConsumes(route, withResponseCheck(route, handler)));
}
