// Turns an OpenAPI 3.1 document into Swagger 2.0, for tools that read only that version. Whatever
// Swagger 2.0 cannot say is left out.

import { mapValues } from "../../schema/objects.ts";
import { formTypes } from "../request/body.ts";
import type { ApiDocument } from "./document.ts";
import type { JsonSchema } from "./json-schema.ts";
import { isJson } from "./media-types.ts";
import type { MediaTypes, Operation, ResponseObject } from "./operation-types.ts";
import type { RawOpenApi } from "./options.ts";
import { pickKeys } from "./pick-keys.ts";
import { type SwaggerSchema, toSwaggerSchema } from "./swagger-schema.ts";

/** The document's `components.schemas`, which each `$ref` points into. */
type NamedSchemas = Record<string, JsonSchema>;

/** A parameter, or a field of one, on its way to becoming Swagger parameters. */
interface ParameterToFlatten {
  /** Empty for a whole form. */
  name: string;
  /** Its `in`: "path", "query", "header" or "formData". */
  place: string;
  schema: JsonSchema;
  required: boolean;
}

// The keys that are the same in both versions, for each kind of object.
const infoKeys = ["title", "version", "description", "termsOfService", "contact", "x-*"];
const methodKeys = ["get", "put", "post", "patch", "delete", "head", "options"];
const operationKeys = [
  "operationId",
  "summary",
  "description",
  "tags",
  "externalDocs",
  "deprecated",
  "x-*",
];
const flowKeys = ["authorizationUrl", "tokenUrl", "scopes"];
const parameterKeys = [
  "format",
  "default",
  "enum",
  "pattern",
  "multipleOf",
  "uniqueItems",
  "minimum",
  "maximum",
  "exclusiveMinimum",
  "exclusiveMaximum",
  "minLength",
  "maxLength",
  "minItems",
  "maxItems",
];

/** What Swagger 2.0 calls each OAuth flow. A scheme has only one there, so the first is taken. */
const swaggerFlowNames = {
  authorizationCode: "accessCode",
  clientCredentials: "application",
  password: "password",
  implicit: "implicit",
};

/** Returns undefined for a scheme that Swagger 2.0 has no word for, such as a cookie. */
function convertSecurityScheme(securityScheme: RawOpenApi): RawOpenApi | undefined {
  const { type, scheme, description, flows = {}, ...rest } = securityScheme;
  if (type === "http") {
    if (String(scheme).toLowerCase() === "basic") return { type: "basic", description };
    return { type: "apiKey", in: "header", name: "Authorization", description };
  }
  if (type === "apiKey" && rest.in !== "cookie") return { type, description, ...rest };

  for (const [name, swaggerName] of Object.entries(swaggerFlowNames)) {
    const flow = (flows as Record<string, object>)[name];
    if (flow) return { type, description, flow: swaggerName, ...pickKeys(flow, flowKeys) };
  }
  return undefined;
}

/** Leaves out each requirement that names a scheme which could not be converted. */
const convertSecurity = (security: Operation["security"], schemes: object): Operation["security"] =>
  security?.filter((requirement) => Object.keys(requirement).every((name) => name in schemes));

/** Swagger 2.0 has one schema for all the content types of a body, so the JSON's is taken. */
function mainSchemaOf(content: MediaTypes): JsonSchema | undefined {
  const withSchema = Object.entries(content).filter(([, { schema }]) => schema);
  const main = withSchema.find(([type]) => isJson(type)) ?? withSchema[0];
  return main?.[1].schema;
}

function followRef(schema: JsonSchema, named: NamedSchemas): JsonSchema {
  const name = schema.$ref?.split("/").at(-1) ?? "";
  return { ...named[name], ...schema, $ref: undefined };
}

/**
 * Describes a value outside a JSON body, where there are only plain values and lists of them, and
 * no references. `place` is the parameter's `in`, or "items" inside a list.
 */
function plainSchemaOf(original: JsonSchema, place: string, named: NamedSchemas): SwaggerSchema {
  const schema = followRef(original, named);
  const swagger = toSwaggerSchema(schema);
  const isUpload = ({ format }: SwaggerSchema): boolean =>
    format === "binary" && place === "formData";
  if (isUpload(swagger)) return { type: "file" };

  if (swagger.type === "array" && place !== "items") {
    const itemSchema =
      typeof schema.items === "object" && !Array.isArray(schema.items) ? schema.items : {};
    const items = plainSchemaOf(itemSchema, "items", named);
    if (isUpload(items)) {
      const description = schema.description ?? followRef(itemSchema, named).description;
      return { type: "file", description };
    }
    const collectionFormat = place === "query" || place === "formData" ? "multi" : "csv";
    return { ...pickKeys(swagger, parameterKeys), type: "array", items, collectionFormat };
  }

  const isPlain = ["string", "number", "integer", "boolean"].includes(swagger.type as string);
  return isPlain ? { type: swagger.type, ...pickKeys(swagger, parameterKeys) } : { type: "string" };
}

/**
 * Returns one parameter, or for an object one for each of its fields, named as a form names them:
 * `address[city]`. `outerRefs` ends the walk of a recursive schema.
 */
function flattenParameter(
  parameter: ParameterToFlatten,
  named: NamedSchemas,
  outerRefs: (string | undefined)[] = [],
): RawOpenApi[] {
  const { name, place, required } = parameter;
  const { $ref } = parameter.schema;
  if ($ref && outerRefs.includes($ref)) return [];

  const schema = followRef(parameter.schema, named);
  if (!schema.properties) {
    if (!name) return [];
    const plainSchema = plainSchemaOf(parameter.schema, place, named);
    return [{ name, in: place, required, description: schema.description, ...plainSchema }];
  }

  return Object.entries(schema.properties).flatMap(([key, fieldSchema]) => {
    const field = {
      name: name ? `${name}[${key}]` : key,
      place,
      schema: typeof fieldSchema === "object" ? fieldSchema : {},
      required: required && (schema.required?.includes(key) ?? false),
    };
    return flattenParameter(field, named, [...outerRefs, $ref]);
  });
}

function convertRequestBody(
  { content, required, description }: NonNullable<Operation["requestBody"]>,
  named: NamedSchemas,
): { consumes: string[]; parameters: RawOpenApi[] } {
  const types = Object.keys(content);
  const nonFormTypes = types.filter((type) => !formTypes.includes(type));
  const main = mainSchemaOf(content) ?? {};

  // An operation has either a body or form fields, never both.
  if (nonFormTypes.length === 0) {
    const multipart = content["multipart/form-data"]?.schema;
    const fieldsOf = (schema: JsonSchema): RawOpenApi[] =>
      flattenParameter({ name: "", place: "formData", schema, required }, named);
    // Only a multipart form can describe files.
    const uploads = multipart ? fieldsOf(multipart) : [];
    const hasFiles = uploads.some(({ type }) => type === "file");
    return { consumes: types, parameters: hasFiles ? uploads : fieldsOf(main) };
  }
  const body = { name: "body", in: "body", required, description, schema: toSwaggerSchema(main) };
  return { consumes: nonFormTypes, parameters: [body] };
}

/** Swagger 2.0 has room for one example of each content type. */
function firstExamplesOf(content: MediaTypes): Record<string, unknown> | undefined {
  const entries: [string, unknown][] = [];
  for (const [type, { examples = {} }] of Object.entries(content)) {
    const [first] = Object.values(examples);
    if (first) entries.push([type, first.value]);
  }
  return entries.length > 0 ? Object.fromEntries(entries) : undefined;
}

function convertResponse(response: ResponseObject, named: NamedSchemas): RawOpenApi {
  const { description, headers, content = {} } = response;
  const schema = mainSchemaOf(content);
  return {
    description,
    schema: schema && toSwaggerSchema(schema),
    headers:
      headers &&
      mapValues(headers, (header) => ({
        description: header.description,
        ...plainSchemaOf(header.schema ?? {}, "header", named),
      })),
    examples: firstExamplesOf(content),
  };
}

/** Swagger 2.0 has no ranges of statuses. "2XX" becomes 200, and the other ranges are left out. */
function withoutStatusRanges(responses: Operation["responses"]): Operation["responses"] {
  const { "2XX": anySuccess, ...others } = responses;
  const entries = Object.entries(anySuccess ? { 200: anySuccess, ...others } : others);
  return Object.fromEntries(entries.filter(([status]) => !status.endsWith("XX")));
}

function convertOperation(operation: Operation, named: NamedSchemas, schemes: object): RawOpenApi {
  const body = operation.requestBody && convertRequestBody(operation.requestBody, named);
  const parameters = (operation.parameters ?? [])
    .filter((parameter) => ["path", "query", "header"].includes(parameter.in))
    .flatMap(({ name, in: place, description, schema, required }) =>
      flattenParameter(
        { name, place, schema: { description, ...schema }, required: required ?? false },
        named,
      ),
    );

  const responses = withoutStatusRanges(operation.responses);
  const produces = Object.values(responses).flatMap(({ content = {} }) => Object.keys(content));

  return {
    ...pickKeys(operation, operationKeys),
    consumes: body?.consumes,
    produces: [...new Set(produces)],
    parameters: [...parameters, ...(body?.parameters ?? [])],
    responses: mapValues(responses, (response) => convertResponse(response, named)),
    security: convertSecurity(operation.security, schemes),
  };
}

/** Returns a document in Swagger 2.0. `baseUrl` is its server, unless it names one. */
export function toSwagger(document: ApiDocument, baseUrl: string): RawOpenApi {
  const { schemas: named, securitySchemes = {} } = document.components;
  const convertedSchemes = Object.entries(mapValues(securitySchemes, convertSecurityScheme));
  const schemes = Object.fromEntries(convertedSchemes.filter(([, scheme]) => scheme));

  const paths = mapValues(document.paths, (pathItem) => {
    const operations = pickKeys(pathItem, methodKeys) as typeof pathItem;
    return mapValues(operations, (operation) => convertOperation(operation, named, schemes));
  });

  const server = URL.parse(document.servers?.[0]?.url ?? "/", baseUrl) ?? new URL(baseUrl);
  const { license } = document.info as { license?: object };
  return {
    swagger: "2.0",
    info: {
      ...pickKeys(document.info, infoKeys),
      license: license && pickKeys(license, ["name", "url"]),
    },
    host: server.host,
    basePath: server.pathname,
    schemes: [server.protocol.replace(":", "")],
    ...pickKeys(document, ["tags", "externalDocs", "x-*"]),
    paths,
    definitions: mapValues(named, toSwaggerSchema),
    securityDefinitions: schemes,
    security: convertSecurity(document.security, schemes),
  };
}
