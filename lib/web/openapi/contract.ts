import type { Handler } from "../route.ts";
import type { RouteInfo } from "../route-table.ts";

export const withContract = (_route: RouteInfo, handler: Handler): Handler => handler;
