import type { Child } from "../../html/markup.ts";
import { didYouMean } from "../../schema/suggest.ts";
import { type Feature, featureError, featureLabel } from "../../system/feature.ts";
import type { System } from "../../system/system.ts";
import { docOptionNames } from "../openapi/options.ts";
import { staticPage } from "../static/static-page.ts";
import { type Segment, segmentsOf } from "./pattern.ts";
import type { Handler, Route, RouteOptions } from "./route-types.ts";

/** One row of the route table, at `ctx.routes`. */
export interface RouteInfo {
  /** An HTTP method, or "WS" for a websocket. */
  method: string;
  /** The whole pattern, with the prefixes of its groups. */
  path: string;
  name: string | undefined;
  kind: "routes" | "apiRoutes" | "static";
  feature: string;
  /** @internal The options of each group around it, outermost first, and then its own. */
  levels: RouteOptions[];
  /** @internal */
  handler: Handler;
}

declare module "../../system/feature.ts" {
  interface Feature {
    /** Pages and forms, with sessions and cross-site protection. */
    routes?: readonly Route[];
    /** Routes for programs. They have neither, and never read the session cookie. */
    apiRoutes?: readonly Route[];
    /** Pages that are the same for everyone, by path. `./task build` writes them as files. */
    static?: Record<string, Child>;
  }
}

const optionNames = [
  ...[
    "name",
    "use",
    "around",
    "stack",
    "maxBodyBytes",
    "params",
    "query",
    "headers",
    "form",
    "body",
  ],
  ...["onInvalid", "message", "json", ...docOptionNames],
];

/** The innermost value of an option that a route inherits from its groups. */
export const inherited = <Key extends keyof RouteOptions>(
  route: RouteInfo,
  key: Key,
): RouteOptions[Key] => route.levels.findLast((level) => level[key] !== undefined)?.[key];

function optionsProblem(options: RouteOptions): string | undefined {
  const unknown = Object.keys(options).find((key) => !optionNames.includes(key));
  if (unknown)
    return `${JSON.stringify(unknown)} is not an option.${didYouMean(unknown, optionNames)}`;
  for (const key of ["use", "around", "stack"] as const) {
    const list = options[key] ?? [];
    if (!Array.isArray(list) || list.some((item) => typeof item !== "function"))
      return `"${key}" must be a list of middleware.`;
  }
  for (const key of ["params", "query", "headers", "form", "body", "message"] as const) {
    if (options[key] !== undefined && !options[key]._zod)
      return `"${key}" must be a Zod schema, such as z.object({…}).`;
  }
  return undefined;
}

function routesOf(sys: System, feature: Feature): RouteInfo[] {
  const walk = (
    kind: RouteInfo["kind"],
    route: Route<never>,
    prefix: string,
    outer: RouteOptions[],
  ): RouteInfo[] => {
    const fail = (problem: string): never => {
      throw featureError(
        sys,
        feature,
        `in ${kind} at ${JSON.stringify(prefix + (route?.path ?? ""))}: ${problem}`,
      );
    };
    if (typeof route?.path !== "string")
      fail("expected a route made by get, post, put, patch, del, socket or group.");
    if (route.path !== "" && !route.path.startsWith("/"))
      fail(`the path ${JSON.stringify(route.path)} must start with "/".`);
    const problem = optionsProblem(route.options);
    if (problem) fail(problem);
    const path = (route.path === "" ? prefix : prefix.replace(/\/$/, "") + route.path) || "/";
    if (route.fixed && path !== route.path) {
      fail(
        `the browser calls ${route.path}, its context's whole path. Put it in group("", …), or change that path.`,
      );
    }
    const levels = [...outer, route.options];
    if (Array.isArray(route.routes))
      return route.routes.flatMap((child) => walk(kind, child, path, levels));
    const { method, handler } = route;
    if (!method || typeof handler !== "function")
      return fail("the last argument must be a handler, or a group's list.");
    try {
      segmentsOf(path);
    } catch (error) {
      fail((error as Error).message);
    }
    const info = {
      method,
      path,
      name: route.options.name,
      kind,
      levels,
      handler,
      get feature() {
        return sys.features.includes(feature) ? featureLabel(sys, feature) : "built in";
      },
    };
    return [info];
  };
  const pages = Object.entries(feature.static ?? {}).map(([path, markup]) => {
    if (!/^\/[^:*?#]*$/.test(path) || path.split("/").includes("..")) {
      throw featureError(
        sys,
        feature,
        `the static path ${JSON.stringify(path)} must start with "/" and have no parameters.`,
      );
    }
    return { method: "GET", path, options: {}, handler: staticPage(markup) };
  });
  return [
    ...(feature.routes ?? []).flatMap((route) => walk("routes", route, "", [])),
    ...(feature.apiRoutes ?? []).flatMap((route) => walk("apiRoutes", route, "", [])),
    ...pages.flatMap((route) => walk("static", route, "", [])),
  ];
}

/** Equal for two routes that would match the same requests. */
function signature({ method, path }: RouteInfo): string {
  const shape = (segment: Segment): string =>
    segment.param ? `:${segment.pattern?.source ?? ""}` : segment.text;
  return `${method === "WS" ? "GET" : method} ${segmentsOf(path).map(shape).join("/")}`;
}

/** Checks and flattens the routes of every feature. One of the library's own gives way to an app's at its path. */
export function buildRouteTable(sys: System, builtIn: readonly Feature[]): RouteInfo[] {
  const bySignature = new Map<string, RouteInfo>();
  const byName = new Map<string, RouteInfo>();
  for (const feature of [...sys.features, ...builtIn]) {
    for (const route of routesOf(sys, feature)) {
      const twin = bySignature.get(signature(route));
      if (twin && builtIn.includes(feature)) continue;
      const namesake = route.name === undefined ? undefined : byName.get(route.name);
      const clash = twin ?? namesake;
      if (clash) {
        const what = twin
          ? `the route ${route.method} ${route.path}`
          : `the route name ${JSON.stringify(route.name)}`;
        throw featureError(
          sys,
          feature,
          `${what} is taken by ${clash.method} ${clash.path} in ${clash.feature}.`,
        );
      }
      bySignature.set(signature(route), route);
      if (route.name !== undefined) byName.set(route.name, route);
    }
  }
  return [...bySignature.values()];
}
