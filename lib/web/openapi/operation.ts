import { STATUS_CODES } from "node:http";
import { z } from "zod";
import { coerceFields } from "../../schema/coerce.ts";
import { isObject } from "../../schema/objects.ts";
import { facetsOf, layersOf, type Schema, unwrap } from "../../schema/structure.ts";
import { toWire } from "../../schema/wire.ts";
import { defOf } from "../../schema/zod-internals.ts";
import type { Segment } from "../routing/pattern.ts";
import { inherited, type RouteInfo } from "../routing/route-table.ts";
import {
  type Contents,
  consumedBy,
  isSuccess,
  producedBy,
  requestOf,
  responsesOf,
  takesBody,
} from "./declared-bodies.ts";
import type { JsonSchema, SchemaSet } from "./json-schema.ts";
import { jsonType } from "./media-types.ts";

export interface Parameter {
  name: string;
  in: string;
  required?: boolean;
  description?: string;
  style?: string;
  explode?: boolean;
  schema: JsonSchema;
}

export type MediaTypes = Record<
  string,
  { schema?: JsonSchema; examples?: Record<string, { value: unknown }> }
>;

export interface ResponseObject {
  description: string;
  headers?: Record<string, Omit<Parameter, "name" | "in">>;
  content?: MediaTypes;
}

export interface Operation {
  summary?: string;
  description?: string;
  tags?: string[];
  parameters?: Parameter[];
  requestBody?: { description?: string; required: boolean; content: MediaTypes };
  responses: Record<string, ResponseObject>;
  security?: Record<string, string[]>[];
}

const problem = z
  .object({
    type: z.string(),
    title: z.string(),
    status: z.int(),
    detail: z.string(),
    code: z.string(),
    requestId: z.string(),
    errors: z
      .array(
        z.object({
          in: z.string(),
          path: z.array(z.union([z.string(), z.int()])),
          rule: z.string(),
          message: z.string(),
        }),
      )
      .optional(),
  })
  .meta({ id: "ProblemDetails", description: "A failure, in the form of RFC 9457." });

/** The fields of an object schema, or of all the objects in a union or an intersection. */
const fieldsOf = (schema: Schema): [string, Schema][] =>
  facetsOf(schema)
    .map(defOf)
    .flatMap((def) => (def.type === "object" ? Object.entries(def.shape) : []));

const mayBeLeftOut = (schema: Schema): boolean =>
  schema._zod.optin !== undefined || isNothing(schema);
const isNothing = (schema: Schema): boolean => ["void", "undefined"].includes(defOf(schema).type);

function described(
  field: Schema,
  required: boolean,
  schemas: SchemaSet,
): Omit<Parameter, "name" | "in"> {
  const schema = schemas.describe(field);
  return { required, description: schema.description, schema };
}

function queryParameters(query: Schema, schemas: SchemaSet): Parameter[] {
  const def = defOf(unwrap(query));
  if (def.type === "record")
    return [
      { name: "query", in: "query", style: "form", explode: true, schema: schemas.describe(query) },
    ];
  // An absent checkbox or list is given a value, so it need not be sent.
  const filledIn = coerceFields(query, [], "query");
  return fieldsOf(query).map(([name, field]) => {
    const nested = ["object", "record"].includes(defOf(unwrap(field)).type);
    const filled = !nested && isObject(filledIn) && filledIn[name] !== undefined;
    const required = def.type !== "union" && !filled && !mayBeLeftOut(field);
    return {
      name,
      in: "query",
      ...described(field, required, schemas),
      ...(nested && { style: "deepObject", explode: true }),
    };
  });
}

function parametersOf(route: RouteInfo, segments: Segment[], schemas: SchemaSet): Parameter[] {
  const given = (key: "params" | "query" | "headers") =>
    route.levels.flatMap((level) => level[key] ?? []);
  const params = new Map(given("params").flatMap(fieldsOf));
  const inPath = segments.flatMap(({ param, pattern }): Parameter[] => {
    if (!param) return [];
    const field = params.get(param) ?? (pattern ? z.string().regex(pattern) : z.string());
    return [{ name: param, in: "path", ...described(field, true, schemas) }];
  });
  const inQuery = given("query").flatMap((query) => queryParameters(query, schemas));
  const inHeaders = given("headers")
    .flatMap(fieldsOf)
    .map(([name, field]) => ({
      name,
      in: "header",
      ...described(field, !mayBeLeftOut(field), schemas),
    }));
  return [
    ...new Map(
      [...inPath, ...inQuery, ...inHeaders].map((item) => [`${item.in} ${item.name}`, item]),
    ).values(),
  ];
}

function mediaTypesOf(
  contents: Contents,
  alsoTypes: readonly string[],
  schemas: SchemaSet,
): MediaTypes | undefined {
  const types: MediaTypes = Object.fromEntries(alsoTypes.map((type) => [type, {}]));
  for (const [type, { schema, examples }] of Object.entries(contents)) {
    if (schema && isNothing(schema)) continue;
    const shown = Object.entries(examples ?? {}).map(([name, example]) => [
      name,
      { ...example, value: schema ? toWire(schema, example.value) : example.value },
    ]);
    types[type] = {
      schema: schema && schemas.describe(schema),
      examples: examples && Object.fromEntries(shown),
    };
  }
  return Object.keys(types).length > 0 ? types : undefined;
}

function requestBodyOf(route: RouteInfo, schemas: SchemaSet): Operation["requestBody"] {
  const contents = requestOf(route);
  const content = takesBody(route) && mediaTypesOf(contents, consumedBy(route) ?? [], schemas);
  if (!content) return undefined;
  const required = Object.values(contents).some(({ schema }) => schema && !mayBeLeftOut(schema));
  return { description: inherited(route, "request")?.description, required, content };
}

function responseObjects(route: RouteInfo, schemas: SchemaSet): Record<string, ResponseObject> {
  const declared = responsesOf(route);
  const produces = inherited(route, "produces");
  const responses: Record<string, ResponseObject> = {};
  if (!Object.keys(declared).some((status) => /^[23]/.test(status))) {
    responses[200] = {
      description: "OK",
      content: mediaTypesOf({}, produces ?? [jsonType], schemas),
    };
  }
  for (const [status, { description, headers, contents }] of Object.entries(declared)) {
    const content = mediaTypesOf(
      contents,
      isSuccess(status) && status !== "204" ? (produces ?? []) : [],
      schemas,
    );
    const fields =
      headers &&
      fieldsOf(headers).map(([name, field]) => [
        name,
        described(field, !mayBeLeftOut(field), schemas),
      ]);
    const about = {
      description: description ?? STATUS_CODES[status] ?? "Another status",
      headers: fields && Object.fromEntries(fields),
    };
    // A handler that returns nothing gives a 204.
    const layers =
      status === "200"
        ? Object.values(contents).flatMap(({ schema }) => (schema ? layersOf(schema) : []))
        : [];
    const empty = layers.some((layer) => isNothing(layer) || defOf(layer).type === "optional");
    if (empty) responses[204] ??= { description: "No Content" };
    if (content || !empty) responses[status] = { ...about, content };
  }
  return responses;
}

/** The failures that the library itself answers for a route. */
function failuresOf(
  route: RouteInfo,
  takes: Pick<Operation, "parameters" | "requestBody">,
): Record<string, string> {
  return {
    ...((takes.parameters || takes.requestBody) && { 400: "The input is not valid" }),
    ...(producedBy(route) && { 406: "None of the response's content types is accepted" }),
    ...(takes.requestBody && { 415: "The body's content type is not supported" }),
    default: "Another failure",
  };
}

/** A route as an OpenAPI operation, for the form of its path that has these segments. */
export function operationOf(route: RouteInfo, segments: Segment[], schemas: SchemaSet): Operation {
  const tags = [...new Set(route.levels.flatMap((level) => level.tags ?? []))];
  const parameters = parametersOf(route, segments, schemas);
  const takes = {
    parameters: parameters.length > 0 ? parameters : undefined,
    requestBody: requestBodyOf(route, schemas),
  };
  const responses = responseObjects(route, schemas);
  const asProblem = { "application/problem+json": { schema: schemas.describe(problem) } };
  for (const [status, description] of Object.entries(failuresOf(route, takes))) {
    responses[status] = {
      description,
      ...responses[status],
      content: { ...responses[status]?.content, ...asProblem },
    };
  }
  // An error status that is declared with no body is one that the handler throws.
  for (const [status, response] of Object.entries(responses))
    if (/^[45]/.test(status)) response.content ??= asProblem;
  return {
    summary: inherited(route, "summary"),
    description: inherited(route, "description"),
    tags: tags.length > 0 ? tags : undefined,
    ...takes,
    responses,
  };
}
