// The types of routes and their options, and the inference that gives each handler its ctx. Nothing
// here runs: route-builders.ts has the functions.
//
// The type parameters have the same meaning throughout:
//
//   Path                                 the route's or group's own path, as a literal type
//   Use                                  its `use` option, as a tuple
//   Params, Query, Headers, Form, Body   the schemas of those options, or undefined
//   Outer                                the keys that the groups around it add to the ctx

import type { z } from "zod";
import type { Child } from "../../html/markup.ts";
import type { Attachment } from "../../schema/attachment.ts";
import type { Middleware } from "../middleware/ctx-middleware.ts";
import type { RequestBody } from "../openapi/options.ts";
import type { RequestCtx } from "../request/request-ctx.ts";

/** A form that was refused, ready to be shown again. */
export interface FormState {
  /** The text sent under each field's name; the last, if there were several. */
  values: Record<string, string | undefined>;
  /** Every text sent under each name, for checkbox groups and multiple selects. */
  lists: Record<string, string[] | undefined>;
  /** A message for each field at fault. One for the whole form is under the empty name. */
  errors: Record<string, string | undefined>;
  /**
   * On a route with attachments, the uploads that were accepted, under each field's name. Sent back
   * as text under that name, a token stands for its file.
   */
  files?: Record<string, { token: string; file: Attachment }[] | undefined>;
}

/** Options that a group passes on to the routes inside it. openapi/options.ts adds more. */
export interface SharedOptions {
  /** Middleware outside the stack. */
  around?: readonly Middleware[];
  /** Middleware in place of the stack. */
  stack?: readonly Middleware[];
  /** The largest body, in place of `MAX_BODY_BYTES` and of what attachments add to that. */
  maxBodyBytes?: number;
}

export type OptionalSchema = z.ZodType | undefined;
type MiddlewareList = readonly Middleware[];

/** The options of `group`. */
export interface GroupOptions<Use, Params, Query, Headers> extends SharedOptions {
  /** Middleware inside the stack. It runs before the input is checked. */
  use?: Use;
  params?: Params;
  query?: Query;
  /** Its keys are header names in lower case. */
  headers?: Headers;
}

/** The options that every single route has, a websocket too. */
export interface NamedOptions<Use, Params, Query, Headers>
  extends GroupOptions<Use, Params, Query, Headers> {
  /** For `urlFor`. */
  name?: string;
}

/** The options of `get`, `post` and the others. */
interface MethodOptions<Ctx, Use, Params, Query, Headers, Form, Body>
  extends NamedOptions<Use, Params, Query, Headers> {
  form?: Form;
  /** The JSON body. */
  body?: Body;
  /**
   * Shows the form again, with status 422, when it or the query fails its schema or the handler
   * throws `formError`.
   */
  onInvalid?: (ctx: Ctx, form: FormState) => Child | Response | Promise<Response>;
}

/** The options of a route or group, with the types of their schemas forgotten. */
export interface RouteOptions
  extends MethodOptions<
    RequestCtx,
    MiddlewareList,
    OptionalSchema,
    OptionalSchema,
    OptionalSchema,
    OptionalSchema,
    OptionalSchema
  > {
  /** A websocket's messages. */
  message?: z.ZodType;
  /**
   * Marks a route among `routes` as one for programs: failures are JSON, and `signedIn` answers
   * 401.
   */
  json?: boolean;
}

/** A route's handler, with the types of its input forgotten. */
export type Handler = (ctx: RequestCtx) => unknown;

/**
 * A route or a group of them. `Needs` is what its handlers expect the groups around it to add to
 * their ctx.
 */
export interface Route<Needs = unknown> {
  readonly path: string;
  /** @internal */
  readonly options: RouteOptions;
  /** @internal A group has `routes`; a route has the others. */
  readonly routes?: readonly Route<never>[];
  /** @internal */
  readonly method?: string;
  /** @internal */
  readonly handler?: Handler;
  /** @internal The browser knows this path, so no group may put a prefix before it. */
  readonly fixed?: boolean;
  /** Only a type: never present. */
  readonly needs?: (ctx: Needs) => void;
}

/** The parameter in one segment: `:id` gives `{ id: string }`, and `:id?` makes it optional. */
type SegmentParam<Segment> = Segment extends `:${infer Name}{${string}}?`
  ? { [Key in Name]?: string }
  : Segment extends `:${infer Name}{${string}`
    ? { [Key in Name]: string }
    : Segment extends `:${infer Name}?`
      ? { [Key in Name]?: string }
      : Segment extends `:${infer Name}`
        ? { [Key in Name]: string }
        : unknown;

/** The parameters in all the segments of a path. */
type PathParams<Path> = Path extends `${infer Head}/${infer Rest}`
  ? SegmentParam<Head> & PathParams<Rest>
  : SegmentParam<Path>;

/** The keys that a list of middleware adds to the ctx. */
type ProvidedKeys<Use> = Use extends readonly [infer First, ...infer Rest]
  ? (First extends { provides?: infer Keys } ? Keys : unknown) & ProvidedKeys<Rest>
  : unknown;

/** A ctx key that holds a schema's output, or no key where there is no schema. */
type CheckedInput<Key extends string, S> = S extends z.ZodType
  ? { [K in Key]: z.output<S> }
  : unknown;

type Override<Base, Own> = Omit<Base, keyof Own> & Own;
type ParamsOf<Outer> = Outer extends { params: infer Params } ? Params : unknown;

/** What one level of routing adds to the ctx, on top of what the groups around it added. */
export type RouteKeys<Outer, Path, Use, Params, Query, Headers> = Omit<Outer, "params"> &
  ProvidedKeys<Use> &
  CheckedInput<"query", Query> &
  CheckedInput<"headers", Headers> & {
    params: Override<
      ParamsOf<Outer> & PathParams<Path>,
      Params extends z.ZodType ? z.output<Params> : unknown
    >;
  };

/**
 * Turns `never` into `unknown`, which adds no keys. While TypeScript infers a group, it puts
 * `never` for each type parameter that it has no clue to yet.
 */
export type OrNothing<T> = [T] extends [never] ? unknown : T;

/**
 * A group's `use` list. As a mapped type, it lets TypeScript infer `signedIn` before the group's
 * routes, even beside middleware that is written in place.
 */
export type EachKnown<Use extends readonly unknown[]> = readonly [
  ...{ [Place in keyof Use]: Use[Place] & Middleware },
];

type CtxWithoutOptions<Outer, Path, Use = []> = RequestCtx &
  RouteKeys<Outer, Path, Use, undefined, undefined, undefined>;

// The type of `get`, `post` and the others: one signature without options, and one with them.
//
// `Outer` is inferred from where the route is put, and only from there. That is how a handler
// inside `group("/app", { use: [signedIn] }, […])` knows that `ctx.user` is present.
export interface RouteBuilder {
  <Path extends string, Outer = unknown>(
    path: Path,
    handler: (ctx: NoInfer<CtxWithoutOptions<Outer, Path>>) => unknown,
  ): Route<Outer>;
  <
    Path extends string,
    const Use extends MiddlewareList = MiddlewareList,
    Params extends OptionalSchema = undefined,
    Query extends OptionalSchema = undefined,
    Headers extends OptionalSchema = undefined,
    Form extends OptionalSchema = undefined,
    Body extends OptionalSchema = undefined,
    const Request extends SharedOptions["request"] = undefined,
    Outer = unknown,
  >(
    path: Path,
    options: MethodOptions<
      NoInfer<RequestCtx & RouteKeys<Outer, Path, Use, Params, undefined, Headers>>,
      Use,
      Params,
      Query,
      Headers,
      Form,
      Body
    > & { request?: Request },
    handler: (
      ctx: NoInfer<
        RequestCtx &
          RouteKeys<Outer, Path, Use, Params, Query, Headers> &
          CheckedInput<"form", Form> &
          CheckedInput<"body", Body> &
          RequestBody<Request>
      >,
    ) => unknown,
  ): Route<Outer>;
}
