// Describes one route as an OpenAPI operation: its parameters, its request body and its responses.

import { STATUS_CODES } from "node:http";
import { z } from "zod";
import { isAttachmentSchema } from "../../schema/attachment-note.ts";
import { coerceFields } from "../../schema/coerce.ts";
import { isObject } from "../../schema/objects.ts";
import { facetsOf, layersOf, type Schema, unwrap } from "../../schema/structure.ts";
import { toWire } from "../../schema/wire.ts";
import { defOf, isOptionalInInput } from "../../schema/zod-internals.ts";
import type { System } from "../../system/system.ts";
import { formTypes } from "../request/body.ts";
import { isRpcCall } from "../response/rpc-calls.ts";
import type { Segment } from "../routing/pattern.ts";
import { inherited, type RouteInfo } from "../routing/route-table.ts";
import {
  type Contents,
  consumedBy,
  isSuccess,
  requestOf,
  responsesOf,
  takesBody,
} from "./declared-bodies.ts";
import { withFailures } from "./failures.ts";
import type { SchemaSet } from "./json-schema.ts";
import { jsonType } from "./media-types.ts";
import type {
  HeaderObject,
  MediaTypes,
  Operation,
  ParameterObject,
  ResponseObject,
} from "./operation-types.ts";
import { partTypesOf } from "./upload-schema.ts";

/** Returns the fields of an object schema, or of all the objects in a union or an intersection. */
const objectFieldsOf = (schema: Schema): [string, Schema][] =>
  facetsOf(schema)
    .map(defOf)
    .flatMap((def) => (def.type === "object" ? Object.entries(def.shape) : []));

const isNothing = (schema: Schema): boolean => ["void", "undefined"].includes(defOf(schema).type);

const mayBeLeftOut = (schema: Schema): boolean => isOptionalInInput(schema) || isNothing(schema);

function describeField(field: Schema, required: boolean, schemas: SchemaSet): HeaderObject {
  const schema = schemas.describe(field);
  return { required, description: schema.description, schema };
}

const describeHeader = (field: Schema, schemas: SchemaSet): HeaderObject =>
  describeField(field, !mayBeLeftOut(field), schemas);

function queryParameters(query: Schema, schemas: SchemaSet): ParameterObject[] {
  const { type } = defOf(unwrap(query));
  if (type === "record") {
    const schema = schemas.describe(query);
    return [{ name: "query", in: "query", style: "form", explode: true, schema }];
  }

  // An absent checkbox or list is given a value, so it need not be sent.
  const whenAbsent = coerceFields(query, [], "query");
  return objectFieldsOf(query).map(([name, field]) => {
    const isNested = ["object", "record"].includes(defOf(unwrap(field)).type);
    const isFilledIn = !isNested && isObject(whenAbsent) && whenAbsent[name] !== undefined;
    const required = type !== "union" && !isFilledIn && !mayBeLeftOut(field);
    const parameter = { name, in: "query", ...describeField(field, required, schemas) };
    return isNested ? { ...parameter, style: "deepObject", explode: true } : parameter;
  });
}

function parametersOf(
  route: RouteInfo,
  segments: Segment[],
  schemas: SchemaSet,
): ParameterObject[] {
  const schemasOf = (option: "params" | "query" | "headers") =>
    route.levels.flatMap((level) => level[option] ?? []);
  const parameters: ParameterObject[] = [];

  const pathFields = new Map(schemasOf("params").flatMap(objectFieldsOf));
  for (const { param, pattern } of segments) {
    if (!param) continue;
    const field = pathFields.get(param) ?? (pattern ? z.string().regex(pattern) : z.string());
    parameters.push({ name: param, in: "path", ...describeField(field, true, schemas) });
  }

  for (const query of schemasOf("query")) parameters.push(...queryParameters(query, schemas));

  for (const [name, field] of schemasOf("headers").flatMap(objectFieldsOf)) {
    parameters.push({ name, in: "header", ...describeHeader(field, schemas) });
  }

  // Where a group and its route both name a parameter, the route's description wins.
  const byName = new Map(parameters.map((item) => [`${item.in} ${item.name}`, item]));
  return [...byName.values()];
}

/** Describes a body. `bareTypes` are listed too, with no schema where `contents` has none. */
function mediaTypesOf(
  contents: Contents,
  bareTypes: readonly string[],
  schemas: SchemaSet,
  isRequest = false,
): MediaTypes | undefined {
  const types: MediaTypes = Object.fromEntries(bareTypes.map((type) => [type, {}]));
  for (const [type, { schema, examples }] of Object.entries(contents)) {
    if (schema && isNothing(schema)) continue;
    const wireExamples = Object.entries(examples ?? {}).map(([name, example]) => [
      name,
      { ...example, value: schema ? toWire(schema, example.value) : example.value },
    ]);
    const isUpload = isRequest && type === "multipart/form-data";
    types[type] = {
      schema: schema && (isUpload ? schemas.describeUpload(schema) : schemas.describe(schema)),
      examples: examples && Object.fromEntries(wireExamples),
    };
  }
  return Object.keys(types).length > 0 ? types : undefined;
}

const typesWithParts = ["object", "record", "map", "array", "set", "tuple"];

const isOfType = (schema: Schema, types: string[]): boolean =>
  facetsOf(schema).some((facet) => types.includes(defOf(facet).type) && !isAttachmentSchema(facet));

/** Whether a form sends a field in parts, as `address[city]` or `items[0][name]`. */
function isSentInParts(field: Schema): boolean {
  return facetsOf(field)
    .filter((facet) => !isAttachmentSchema(facet))
    .map(defOf)
    .some((def) => {
      if (def.type === "array") return isOfType(def.element, typesWithParts);
      if (def.type === "set") return isOfType(def.valueType, typesWithParts);
      return typesWithParts.includes(def.type);
    });
}

/** Returns the keys of each record in a form whose values are sent in parts. */
const nestedRecordKeysOf = (form: Schema): Schema[] =>
  facetsOf(form)
    .map(defOf)
    .flatMap((def) =>
      def.type === "record" && isSentInParts(def.valueType) ? facetsOf(def.keyType) : [],
    );

/** Returns the names that a record's key allows, if it lists them. */
function namesOf(key: Schema): string[] {
  const def = defOf(key);
  if (def.type === "enum") return Object.values(def.entries).map(String);
  return def.type === "literal" ? def.values.map(String) : [];
}

/** An `encoding` is by field name, so for a record with any keys only words can say this. */
const openRecordHint = "Send each nested value as a field of its own, named like `key[field]`.";

/** Without this, a client would send a form's nested objects as JSON, or with their names lost. */
function encodingOf(form: Schema): MediaTypes[string]["encoding"] {
  const nested = objectFieldsOf(form).filter(([, field]) => isSentInParts(field));
  const names = [...nested.map(([name]) => name), ...nestedRecordKeysOf(form).flatMap(namesOf)];
  const entries = [
    ...names.map((name) => [name, { style: "deepObject", explode: true }]),
    ...objectFieldsOf(form).flatMap(([name, field]) => {
      const contentType = partTypesOf(field);
      return contentType ? [[name, { contentType }]] : [];
    }),
  ];
  return entries.length > 0 ? Object.fromEntries(entries) : undefined;
}

function requestBodyOf(
  sys: System,
  route: RouteInfo,
  schemas: SchemaSet,
): Operation["requestBody"] {
  if (!takesBody(route)) return undefined;
  const contents = requestOf(route, sys);
  const content = mediaTypesOf(contents, consumedBy(route) ?? [], schemas, true);
  if (!content) return undefined;

  let description = inherited(route, "request")?.description;
  for (const type of formTypes) {
    const form = contents[type]?.schema;
    if (!form || !content[type]) continue;
    content[type].encoding = encodingOf(form);
    const hasOpenKeys = nestedRecordKeysOf(form).some((key) => namesOf(key).length === 0);
    if (hasOpenKeys) description ??= openRecordHint;
  }

  const required = Object.values(contents).some(({ schema }) => schema && !mayBeLeftOut(schema));
  return { description, required, content };
}

/** Whether a response's schemas let the handler return nothing. */
function allowsNothing(contents: Contents): boolean {
  const layers = Object.values(contents).flatMap(({ schema }) => (schema ? layersOf(schema) : []));
  return layers.some((layer) => isNothing(layer) || defOf(layer).type === "optional");
}

function describeHeaders(headers: Schema, schemas: SchemaSet): ResponseObject["headers"] {
  return Object.fromEntries(
    objectFieldsOf(headers).map(([name, field]) => [name, describeHeader(field, schemas)]),
  );
}

/** Describes the responses that the handler gives. */
function handlerResponses(
  sys: System,
  route: RouteInfo,
  schemas: SchemaSet,
): Operation["responses"] {
  const declared = responsesOf(route, sys);
  const produces = inherited(route, "produces");
  const responses: Operation["responses"] = {};

  const declaresSuccessOrRedirect = Object.keys(declared).some((status) => /^[23]/.test(status));
  if (!declaresSuccessOrRedirect) {
    const content = mediaTypesOf({}, produces ?? [jsonType], schemas);
    responses[200] = { description: "OK", content };
  }

  for (const [status, { description, headers, contents }] of Object.entries(declared)) {
    const bareTypes = isSuccess(status) && status !== "204" ? produces : undefined;
    const content = mediaTypesOf(contents, bareTypes ?? [], schemas);
    const response = {
      description: description ?? STATUS_CODES[status] ?? "Another status",
      headers: headers && describeHeaders(headers, schemas),
      content,
    };

    // A handler that returns nothing gives a 204.
    const mayBeEmpty = status === "200" && allowsNothing(contents);
    if (mayBeEmpty) responses[204] ??= { description: "No Content" };
    if (content || !mayBeEmpty) responses[status] = response;
  }
  return responses;
}

/** Describes a route, for the variant of its path that has these segments. */
export function operationOf(
  sys: System,
  route: RouteInfo,
  segments: Segment[],
  schemas: SchemaSet,
): Operation {
  const tags = [...new Set(route.levels.flatMap((level) => level.tags ?? []))];
  const parameters = parametersOf(route, segments, schemas);
  const operation = {
    summary: inherited(route, "summary"),
    description: inherited(route, "description"),
    tags: tags.length > 0 ? tags : undefined,
    parameters: parameters.length > 0 ? parameters : undefined,
    requestBody: requestBodyOf(sys, route, schemas),
    responses: handlerResponses(sys, route, schemas),
  };
  const hasApiError = sys.apiError !== undefined && !isRpcCall(route);
  return { ...operation, responses: withFailures(route, operation, schemas, hasApiError) };
}
