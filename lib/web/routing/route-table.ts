// Flattens the features' routes and groups into the table at `ctx.routes`, and refuses at start
// whatever is malformed or declared twice.

import type { Child } from "../../html/markup.ts";
import { BothyError } from "../../schema/error.ts";
import { didYouMean } from "../../schema/suggest.ts";
import { isZodSchema } from "../../schema/zod-internals.ts";
import { type Feature, featureError, featureLabel } from "../../system/feature.ts";
import type { System } from "../../system/system.ts";
import { docOptionNames } from "../openapi/options.ts";
import { staticPage } from "../static/static-page.ts";
import { isSingleSegment, type Segment, segmentsOf } from "./pattern.ts";
import type { Handler, Route, RouteOptions } from "./route-types.ts";

/** One row of the route table, at `ctx.routes`. */
export interface RouteInfo {
  /** An HTTP method, "WS" for a websocket, or "ALL" for a mounted app. */
  method: string;
  /** The whole pattern, with the prefixes of its groups. */
  path: string;
  name: string | undefined;
  /** The key of the feature under which the route was declared. */
  kind: "routes" | "apiRoutes" | "static";
  /** How messages refer to the route's feature. The library's own routes have "built in". */
  feature: string;
  /** @internal The options of each group around the route, outermost first, and then its own. */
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

/** Where a route or a group was declared. */
interface RoutePlace {
  sys: System;
  feature: Feature;
  kind: RouteInfo["kind"];
  /** The paths of the groups around it, joined. */
  prefix: string;
  /** The options of those groups, outermost first. */
  levels: RouteOptions[];
}

const middlewareOptions = ["use", "around", "stack"] as const;
const schemaOptions = ["params", "query", "headers", "form", "body", "message"] as const;
const optionNames = [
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
  "onInvalid",
  "message",
  "json",
  ...docOptionNames,
];

/** Matches a path that starts with "/" and has no parameter, wildcard, query or fragment. */
const plainPath = /^\/[^:*?#]*$/;

/** Returns a route's own value of an option, or else that of the nearest group that has one. */
export const inherited = <Key extends keyof RouteOptions>(
  route: RouteInfo,
  key: Key,
): RouteOptions[Key] => route.levels.findLast((level) => level[key] !== undefined)?.[key];

/** Returns the method of the requests that a route takes. A websocket is opened with a GET. */
export const httpMethodOf = ({ method }: RouteInfo): string => (method === "WS" ? "GET" : method);

function optionsProblem(options: RouteOptions): string | undefined {
  const unknown = Object.keys(options).find((key) => !optionNames.includes(key));
  if (unknown) {
    return `${JSON.stringify(unknown)} is not an option.${didYouMean(unknown, optionNames)}`;
  }

  for (const key of middlewareOptions) {
    const list = options[key] ?? [];
    if (!Array.isArray(list) || list.some((item) => typeof item !== "function")) {
      return `"${key}" must be a list of middleware.`;
    }
  }

  for (const key of schemaOptions) {
    if (options[key] !== undefined && !isZodSchema(options[key])) {
      return `"${key}" must be a Zod schema, such as z.object({…}).`;
    }
  }
  return undefined;
}

function joinPaths(prefix: string, path: string): string {
  if (path === "") return prefix || "/";
  return prefix.replace(/\/$/, "") + path;
}

/** Checks a route or a group, which plain JavaScript may have got wrong, and returns its rows. */
function rowsOfRoute(route: Route<never>, place: RoutePlace): RouteInfo[] {
  const { sys, feature, kind, prefix } = place;
  function fail(problem: string): never {
    const where = JSON.stringify(prefix + (route?.path ?? ""));
    throw featureError(sys, feature, `in ${kind} at ${where}: ${problem}`);
  }

  if (typeof route?.path !== "string") {
    fail("expected a route made by get, post, put, patch, del, socket, mount or group.");
  }
  if (route.path !== "" && !route.path.startsWith("/")) {
    fail(`the path ${JSON.stringify(route.path)} must start with "/".`);
  }
  const problem = optionsProblem(route.options);
  if (problem) fail(problem);

  const path = joinPaths(prefix, route.path);
  if (route.fixed && path !== route.path) {
    fail(
      `the browser calls ${route.path}, its context's whole path. ` +
        'Put it in group("", …), or change that path.',
    );
  }

  const levels = [...place.levels, route.options];
  if (Array.isArray(route.routes)) {
    return route.routes.flatMap((child) => rowsOfRoute(child, { ...place, prefix: path, levels }));
  }

  const { method, handler } = route;
  if (method === "ALL" && !handler) fail("the last argument of mount must be a Hono app.");
  if (!method || typeof handler !== "function") {
    fail("the last argument must be a handler, or a group's list.");
  }
  try {
    segmentsOf(path);
  } catch (error) {
    fail((error as Error).message);
  }

  if (method === "ALL" && !segmentsOf(path).every(isSingleSegment)) {
    fail("a mount's prefix cannot have a wildcard, or a parameter that is optional or holds a /.");
  }

  const row = {
    method,
    // In Hono this pattern fits the prefix itself too.
    path: method === "ALL" ? joinPaths(path, "/*") : path,
    name: route.options.name,
    kind,
    levels,
    handler,
    get feature() {
      return sys.features.includes(feature) ? featureLabel(sys, feature) : "built in";
    },
  };
  return [row];
}

/** Returns a GET route for each of a feature's static pages. */
function staticRoutesOf(sys: System, feature: Feature): Route[] {
  return Object.entries(feature.static ?? {}).map(([path, markup]) => {
    // The build writes the page to this path, so ".." would leave the build folder.
    if (!plainPath.test(path) || path.split("/").includes("..")) {
      const quoted = JSON.stringify(path);
      const problem = `the static path ${quoted} must start with "/" and have no parameters.`;
      throw featureError(sys, feature, problem);
    }
    return { method: "GET", path, options: {}, handler: staticPage(markup) };
  });
}

function rowsOfFeature(sys: System, feature: Feature): RouteInfo[] {
  const rowsOf = (kind: RouteInfo["kind"], routes: readonly Route[]): RouteInfo[] =>
    routes.flatMap((route) => rowsOfRoute(route, { sys, feature, kind, prefix: "", levels: [] }));

  const staticRoutes = staticRoutesOf(sys, feature);
  return [
    ...rowsOf("routes", feature.routes ?? []),
    ...rowsOf("apiRoutes", feature.apiRoutes ?? []),
    ...rowsOf("static", staticRoutes),
  ];
}

/** Returns the same text for two routes that would match the same requests. */
function signatureOf(route: RouteInfo): string {
  const withoutName = ({ text, param, pattern }: Segment): string =>
    param ? `:${pattern?.source ?? ""}` : text;
  return `${httpMethodOf(route)} ${segmentsOf(route.path).map(withoutName).join("/")}`;
}

/** An app that has chosen a path for Swagger UI must not lose that page, or another, unawares. */
function checkMayGiveWay(sys: System, { method, path }: RouteInfo, twin: RouteInfo): void {
  if (method !== "GET" || path !== sys.swaggerUi?.path || !sys.config.API_DOCS) return;
  const problem = `path: ${path} is taken by another route (${twin.feature}). Choose another.`;
  throw new BothyError("E_CONFIG_INVALID", `In the app's swaggerUi: ${problem}`);
}

/**
 * Checks and flattens the routes of every feature. A route of the `builtIn` features gives way to
 * an app's route at the same path.
 */
export function buildRouteTable(sys: System, builtIn: readonly Feature[]): RouteInfo[] {
  const bySignature = new Map<string, RouteInfo>();
  const byName = new Map<string, RouteInfo>();

  for (const feature of [...sys.features, ...builtIn]) {
    const takenError = (what: string, by: RouteInfo): Error =>
      featureError(sys, feature, `${what} is taken by ${by.method} ${by.path} in ${by.feature}.`);

    for (const route of rowsOfFeature(sys, feature)) {
      const signature = signatureOf(route);
      const twin = bySignature.get(signature);
      if (twin && builtIn.includes(feature)) {
        checkMayGiveWay(sys, route, twin);
        continue;
      }
      if (twin) throw takenError(`the route ${route.method} ${route.path}`, twin);
      bySignature.set(signature, route);

      if (route.name === undefined) continue;
      const namesake = byName.get(route.name);
      if (namesake) throw takenError(`the route name ${JSON.stringify(route.name)}`, namesake);
      byName.set(route.name, route);
    }
  }
  return [...bySignature.values()];
}
