// The functions that an app declares its routes with. They only make plain data, which
// route-table.ts checks at start.

import type {
  EachKnown,
  GroupOptions,
  Handler,
  OptionalSchema,
  OrNothing,
  Route,
  RouteBuilder,
  RouteKeys,
  RouteOptions,
} from "./route-types.ts";

/** Returns the options and the last argument, of a builder whose options may be left out. */
export const splitOptions = <Last>(rest: unknown[]): [RouteOptions, Last] =>
  (rest.length === 1 ? [{}, rest[0]] : rest) as [RouteOptions, Last];

const builderFor =
  (method: string): RouteBuilder =>
  (path: string, ...rest: unknown[]): Route => {
    const [options, handler] = splitOptions<Handler>(rest);
    return { method, path, options, handler };
  };

/**
 * A route for GET, and so for HEAD. The handler returns markup (HTML), plain data (JSON) or a
 * `Response`.
 *
 * @example get("/posts/:id{[0-9]+}", { params: z.object({ id: z.int() }) }, (ctx) => (
 *   <Post id={ctx.params.id} />
 * ))
 */
export const get: RouteBuilder = builderFor("GET");
/** A route for POST. See {@link get}. */
export const post: RouteBuilder = builderFor("POST");
/** A route for PUT. See {@link get}. */
export const put: RouteBuilder = builderFor("PUT");
/** A route for PATCH. See {@link get}. */
export const patch: RouteBuilder = builderFor("PATCH");
/** A route for DELETE. See {@link get}. */
export const del: RouteBuilder = builderFor("DELETE");

/**
 * Routes under one prefix that share options. The options apply to these routes only, not to others
 * under the prefix.
 *
 * @example group("/app", { use: [signedIn] }, [get("", (ctx) => ctx.user.email)])
 */
export function group<Path extends string, Outer = unknown>(
  path: Path,
  routes: readonly Route<
    NoInfer<RouteKeys<OrNothing<Outer>, Path, [], undefined, undefined, undefined>>
  >[],
): Route<Outer>;
export function group<
  Path extends string,
  Use extends readonly unknown[] = [],
  Params extends OptionalSchema = undefined,
  Query extends OptionalSchema = undefined,
  Headers extends OptionalSchema = undefined,
  Outer = unknown,
>(
  path: Path,
  options: GroupOptions<EachKnown<Use>, Params, Query, Headers>,
  routes: readonly Route<
    NoInfer<
      RouteKeys<
        OrNothing<Outer>,
        Path,
        OrNothing<Use>,
        OrNothing<Params>,
        OrNothing<Query>,
        OrNothing<Headers>
      >
    >
  >[],
): Route<Outer>;
export function group(path: string, ...rest: unknown[]): Route {
  const [options, routes] = splitOptions<Route[]>(rest);
  return { path, options, routes };
}
