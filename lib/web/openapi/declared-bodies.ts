// What a route's options declare about its request and response bodies, with the short forms
// spelled out. The API documents and the checks at run time both read them from here.

import type { z } from "zod";
import { hasAttachment } from "../../schema/attachment.ts";
import { containing, facetsOf, perSchema } from "../../schema/structure.ts";
import { defOf } from "../../schema/zod-internals.ts";
import { formTypes } from "../request/body.ts";
import { formatOf, isForData, type WithFormats } from "../response/formats.ts";
import { inherited, type RouteInfo } from "../routing/route-table.ts";
import { isJson, jsonType } from "./media-types.ts";
import { type Body, type Content, isSchema, type ResponseBody } from "./options.ts";

/** A body in each of its content types. */
export type Contents = Record<string, Content>;

/** One entry of the `responses` option. */
export type DeclaredResponse = Pick<ResponseBody, "description" | "headers"> & {
  contents: Contents;
};

/** A bare schema is short for `{ schema }`. */
const longFormOf = <Long extends Content>(option: Long | z.ZodType): Long =>
  (isSchema(option) ? { schema: option } : option) as Long;

/** Spells out a body. Its own schema and examples hold for each of `types`. */
function contentsOf({ schema, examples, content = {} }: Body, types: readonly string[]): Contents {
  const shared = schema || examples ? types.map((type) => [type, { schema, examples }]) : [];
  const byType = Object.entries(content).map(([type, option]) => [type, longFormOf(option)]);
  return Object.fromEntries([...shared, ...byType]);
}

/** A lone schema is for the types on offer that carry data, or if none is JSON, for all. */
function typesForSchema(
  offered: readonly string[] = [jsonType],
  carriesData: (type: string) => boolean,
): readonly string[] {
  return offered.some(isJson) ? offered.filter(carriesData) : offered;
}

/** Whether a schema is for objects or lists only, so that no text or file could pass it. */
export const isStructured = perSchema((schema) => {
  const types: string[] = facetsOf(schema).map((facet) => defOf(facet).type);
  const hasAny = (wanted: string[]): boolean => types.some((type) => wanted.includes(type));
  const takesText = hasAny(["string", "file", "any", "unknown", "custom", "transform"]);
  return !takesText && hasAny(["object", "record", "map", "array", "tuple", "set"]);
});

/** Whether a schema is for a list that may hold strings. */
export const listsStrings = perSchema((schema) =>
  facetsOf(schema)
    .map(defOf)
    .flatMap((def) => {
      if (def.type === "set") return facetsOf(def.valueType);
      return def.type === "array" ? facetsOf(def.element) : [];
    })
    .some((item) => ["string", "enum", "literal", "template_literal"].includes(defOf(item).type)),
);

/** Whether a status, or a range such as "2XX", is a success. */
export const isSuccess = (status: string | number): boolean => String(status).startsWith("2");

/** Returns each status and its option, as written, from the outermost group in. */
const responseOptionsOf = (route: RouteInfo) =>
  route.levels.flatMap((level) => Object.entries(level.responses ?? {}));

/** Returns a route's responses and its groups', by status. `app` adds the types of its formats. */
export function responsesOf(
  route: RouteInfo,
  app: WithFormats = {},
): Record<string, DeclaredResponse> {
  const produces = inherited(route, "produces");
  return Object.fromEntries(
    responseOptionsOf(route).map(([status, option = {}]) => {
      const response = longFormOf<ResponseBody>(option);
      const types = typesForSchema(isSuccess(status) ? produces : undefined, (type) =>
        isForData(app, type),
      );
      return [status, { ...response, contents: contentsOf(response, types) }];
    }),
  );
}

/**
 * Returns the types that a route offers, if it says: by `produces`, or by the `content` of its
 * successful responses.
 */
export function producedBy(route: RouteInfo): readonly string[] | undefined {
  const produces = inherited(route, "produces");
  if (produces) return produces;

  const namesTypes = responseOptionsOf(route).some(
    ([status, option]) => isSuccess(status) && option && "content" in option,
  );
  if (!namesTypes) return undefined;

  const types = Object.entries(responsesOf(route))
    .filter(([status]) => isSuccess(status))
    .flatMap(([, { contents }]) => Object.keys(contents));
  return [...new Set(types)];
}

/** Whether a route's method has a request body. */
export const takesBody = (route: RouteInfo): boolean =>
  route.method !== "GET" && route.method !== "WS";

const hasFile = containing((def) => def.type === "file");

/** Returns the content types that the schema of a route's request body is for. */
function requestTypesOf(route: RouteInfo, app: WithFormats): readonly string[] {
  const form = inherited(route, "form");
  const consumes = inherited(route, "consumes");
  // Beside a `request` schema, a form is left for the handler to read.
  const hasBody = inherited(route, "body") !== undefined;
  const carriesData = (type: string): boolean =>
    isJson(type) ||
    (hasBody && formTypes.includes(type)) ||
    formatOf(app, type)?.decode !== undefined;
  if (!form) return typesForSchema(consumes, carriesData);
  return consumes ?? (hasFile(form) || hasAttachment(form) ? ["multipart/form-data"] : formTypes);
}

/** Returns what the options `request`, `form` and `body` say of each content type. */
export function requestOf(route: RouteInfo, app: WithFormats = {}): Contents {
  const request = inherited(route, "request") ?? {};
  const schema = request.schema ?? inherited(route, "form") ?? inherited(route, "body");
  return contentsOf({ ...request, schema }, requestTypesOf(route, app));
}

/** Returns the types that a route takes, if it says: by `consumes`, or by its `request`. */
export function consumedBy(route: RouteInfo): readonly string[] | undefined {
  const consumes = inherited(route, "consumes");
  if (consumes) return consumes;

  const { schema, content } = inherited(route, "request") ?? {};
  return schema || content ? Object.keys(requestOf(route)) : undefined;
}
