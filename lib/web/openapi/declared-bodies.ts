import { containing } from "../../schema/structure.ts";
import { formTypes } from "../request/body.ts";
import { inherited, type RouteInfo } from "../routing/route-table.ts";
import { isJson, jsonType } from "./media-types.ts";
import { type Body, type Content, isSchema, type ResponseBody } from "./options.ts";

/** A body in each of its content types. */
export type Contents = Record<string, Content>;

export type DeclaredResponse = Pick<ResponseBody, "description" | "headers"> & {
  contents: Contents;
};

const inFull = <T extends Content>(given: T | NonNullable<Content["schema"]>) =>
  (isSchema(given) ? { schema: given } : given) as T;

/** Spells out a body, whose own schema and examples hold for each of `types`. */
function contentsOf({ schema, examples, content = {} }: Body, types: readonly string[]): Contents {
  const short = schema || examples ? types.map((type) => [type, { schema, examples }]) : [];
  return Object.fromEntries([
    ...short,
    ...Object.entries(content).map(([type, given]) => [type, inFull(given)]),
  ]);
}

/** A lone schema is for the JSON types on offer, or if there are none, for whatever is. */
function typesForSchema(offered: readonly string[] = [jsonType]): readonly string[] {
  return offered.some(isJson) ? offered.filter(isJson) : offered;
}

export const isSuccess = (status: string | number): boolean => String(status).startsWith("2");

/** A route's responses and its groups', by status. */
export function responsesOf(route: RouteInfo): Record<string, DeclaredResponse> {
  const produces = inherited(route, "produces");
  const declared = route.levels.flatMap((level) => Object.entries(level.responses ?? {}));
  return Object.fromEntries(
    declared.map(([status, given = {}]) => {
      const response = inFull<ResponseBody>(given);
      const types = typesForSchema(isSuccess(status) ? produces : undefined);
      return [status, { ...response, contents: contentsOf(response, types) }];
    }),
  );
}

/** The types that a route offers, if it says: by `produces`, or by the `content` of its successful responses. */
export function producedBy(route: RouteInfo): readonly string[] | undefined {
  const responses = route.levels.flatMap((level) => Object.entries(level.responses ?? {}));
  const named = responses.some(
    ([status, given]) => isSuccess(status) && given && "content" in given,
  );
  const types = Object.entries(responsesOf(route)).flatMap(([status, { contents }]) =>
    isSuccess(status) ? Object.keys(contents) : [],
  );
  return inherited(route, "produces") ?? (named ? [...new Set(types)] : undefined);
}

export const takesBody = (route: RouteInfo): boolean =>
  route.method !== "GET" && route.method !== "WS";

const hasFile = containing((def) => def.type === "file");

/** What the `request` option says of each content type. */
export function requestOf(route: RouteInfo): Contents {
  const form = inherited(route, "form");
  const consumes = inherited(route, "consumes");
  const types = form
    ? (consumes ?? (hasFile(form) ? ["multipart/form-data"] : formTypes))
    : typesForSchema(consumes);
  const request = inherited(route, "request") ?? {};
  return contentsOf(
    { ...request, schema: request.schema ?? form ?? inherited(route, "body") },
    types,
  );
}

/** The types that a route takes, if it says: by `consumes`, or by the schemas of its `request`. */
export function consumedBy(route: RouteInfo): readonly string[] | undefined {
  const { schema, content } = inherited(route, "request") ?? {};
  return (
    inherited(route, "consumes") ?? (schema || content ? Object.keys(requestOf(route)) : undefined)
  );
}
