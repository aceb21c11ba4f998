import type { z } from "zod";
import type { Child } from "../../html/markup.ts";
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
}

/** Options that a group passes on to the routes inside it. */
export interface SharedOptions {
  /** Middleware outside the stack. */
  around?: readonly Middleware[];
  /** Middleware in place of the stack. */
  stack?: readonly Middleware[];
  /** The largest body, in place of the setting `MAX_BODY_BYTES`. */
  maxBodyBytes?: number;
}

export type OptionalSchema = z.ZodType | undefined;
type Uses = readonly Middleware[];

export interface GroupOptions<Use, Params, Query, Headers> extends SharedOptions {
  /** Middleware inside the stack. It runs before the input is checked. */
  use?: Use;
  params?: Params;
  query?: Query;
  /** Its keys are header names in lower case. */
  headers?: Headers;
}

export interface NamedOptions<Use, Params, Query, Headers>
  extends GroupOptions<Use, Params, Query, Headers> {
  /** For `urlFor`. */
  name?: string;
}

interface MethodOptions<Ctx, Use, Params, Query, Headers, Form, Body>
  extends NamedOptions<Use, Params, Query, Headers> {
  form?: Form;
  /** The JSON body. */
  body?: Body;
  /** Shows the form again, with status 422, when it or the query fails its schema or the handler throws `formError`. */
  onInvalid?: (ctx: Ctx, form: FormState) => Child | Response | Promise<Response>;
}

/** The options of a route or group, with the types of their schemas forgotten. */
export interface RouteOptions
  extends MethodOptions<
    RequestCtx,
    Uses,
    OptionalSchema,
    OptionalSchema,
    OptionalSchema,
    OptionalSchema,
    OptionalSchema
  > {
  /** A websocket's messages. */
  message?: z.ZodType;
  /** Marks a route among `routes` as one for programs: failures are JSON, and `signedIn` answers 401. */
  json?: boolean;
}

export type Handler = (ctx: RequestCtx) => unknown;

/** A route or a group of them. `Needs` is what its handlers expect the groups around it to add to their ctx. */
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

type Param<Segment> = Segment extends `:${infer Name}{${string}}?`
  ? { [Key in Name]?: string }
  : Segment extends `:${infer Name}{${string}`
    ? { [Key in Name]: string }
    : Segment extends `:${infer Name}?`
      ? { [Key in Name]?: string }
      : Segment extends `:${infer Name}`
        ? { [Key in Name]: string }
        : unknown;

type PathParams<Path> = Path extends `${infer Head}/${infer Rest}`
  ? Param<Head> & PathParams<Rest>
  : Param<Path>;

type Provided<Use> = Use extends readonly [infer First, ...infer Rest]
  ? (First extends { provides?: infer Keys } ? Keys : unknown) & Provided<Rest>
  : unknown;

export type Input<Key extends string, S> = S extends z.ZodType
  ? { [K in Key]: z.output<S> }
  : unknown;
type Override<Base, Own> = Omit<Base, keyof Own> & Own;
type ParamsOf<Outer> = Outer extends { params: infer Params } ? Params : unknown;

/** What one level of routing adds to the ctx, on top of what the groups around it added. */
export type RouteKeys<Outer, Path, Use, Params, Query, Headers> = Omit<Outer, "params"> &
  Provided<Use> &
  Input<"query", Query> &
  Input<"headers", Headers> & {
    params: Override<
      ParamsOf<Outer> & PathParams<Path>,
      Params extends z.ZodType ? z.output<Params> : unknown
    >;
  };

/** While TypeScript infers a group, it takes each type parameter that it has no clue to for `never`. */
export type OrNothing<T> = [T] extends [never] ? unknown : T;

/** Mapped, so that `signedIn` is inferred before the routes even beside middleware that is written in place. */
export type EachKnown<Use extends readonly unknown[]> = readonly [
  ...{ [Place in keyof Use]: Use[Place] & Middleware },
];

type Bare<Outer, Path, Use = []> = RequestCtx &
  RouteKeys<Outer, Path, Use, undefined, undefined, undefined>;

// `Outer` is inferred from where the route is put, and only from there. That is how a handler inside
// `group("/app", { use: [signedIn] }, […])` knows that `ctx.user` is present.
export interface MethodHelper {
  <Path extends string, Outer = unknown>(
    path: Path,
    handler: (ctx: NoInfer<Bare<Outer, Path>>) => unknown,
  ): Route<Outer>;
  <
    Path extends string,
    const Use extends Uses = Uses,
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
          Input<"form", Form> &
          Input<"body", Body> &
          RequestBody<Request>
      >,
    ) => unknown,
  ): Route<Outer>;
}
