import type {
  EachKnown,
  GroupOptions,
  Handler,
  MethodHelper,
  OptionalSchema,
  OrNothing,
  Route,
  RouteKeys,
  RouteOptions,
} from "./route-types.ts";

/** Splits the arguments of a helper whose options may be left out. */
export const optionsAnd = <Last>(rest: unknown[]): [RouteOptions, Last] =>
  (rest.length === 1 ? [{}, rest[0]] : rest) as [RouteOptions, Last];

const helper =
  (method: string): MethodHelper =>
  (path: string, ...rest: unknown[]): Route => {
    const [options, handler] = optionsAnd<Handler>(rest);
    return { method, path, options, handler };
  };

/**
 * A route for GET, and so for HEAD. The handler returns markup (HTML), plain data (JSON) or a `Response`.
 *
 * @example get("/posts/:id{[0-9]+}", { name: "post", params: z.object({ id: z.int() }) }, (ctx) => <Post id={ctx.params.id} />)
 */
export const get: MethodHelper = helper("GET");
/** A route for POST. See {@link get}. */
export const post: MethodHelper = helper("POST");
/** A route for PUT. See {@link get}. */
export const put: MethodHelper = helper("PUT");
/** A route for PATCH. See {@link get}. */
export const patch: MethodHelper = helper("PATCH");
/** A route for DELETE. See {@link get}. */
export const del: MethodHelper = helper("DELETE");

/**
 * Routes under one prefix that share options. The options apply to these routes only, not to others under the prefix.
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
  const [options, routes] = optionsAnd<Route[]>(rest);
  return { path, options, routes };
}
