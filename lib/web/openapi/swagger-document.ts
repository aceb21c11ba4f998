import { mapValues } from "../../schema/objects.ts";
import { formTypes } from "../request/body.ts";
import type { ApiDocument } from "./document.ts";
import type { JsonSchema } from "./json-schema.ts";
import { isJson } from "./media-types.ts";
import type { MediaTypes, Operation, ResponseObject } from "./operation.ts";
import type { RawOpenApi } from "./options.ts";
import { type OldSchema, oldSchema } from "./swagger-schema.ts";

const pick = (object: object, keys: RegExp): RawOpenApi =>
  Object.fromEntries(Object.entries(object).filter(([key]) => keys.test(key)));

const flowNames = {
  authorizationCode: "accessCode",
  clientCredentials: "application",
  password: "password",
  implicit: "implicit",
};

/** Undefined for a scheme that this version has no word for, such as a cookie. */
function oldSecurityScheme({
  type,
  scheme,
  description,
  flows = {},
  ...rest
}: RawOpenApi): RawOpenApi | undefined {
  if (type === "http" && String(scheme).toLowerCase() === "basic")
    return { type: "basic", description };
  if (type === "http") return { type: "apiKey", in: "header", name: "Authorization", description };
  if (type === "apiKey" && rest.in !== "cookie") return { type, description, ...rest };
  for (const [name, flow] of Object.entries(flowNames)) {
    const given = (flows as Record<string, object>)[name];
    if (given)
      return { type, description, flow, ...pick(given, /^(authorizationUrl|tokenUrl|scopes)$/) };
  }
  return undefined;
}

/** There is one schema for all the content types of a body, so the JSON's is taken. */
function mainSchema(content: MediaTypes = {}): JsonSchema | undefined {
  const described = Object.entries(content).filter(([, { schema }]) => schema);
  return (described.find(([type]) => isJson(type)) ?? described[0])?.[1].schema;
}

const simpleKeys =
  /^(format|default|enum|pattern|multipleOf|uniqueItems|(exclusiveM|m)(in|ax)(imum|Length|Items))$/;

/** Turns an OpenAPI 3.1 document into Swagger 2.0, leaving out what that cannot say. */
export function toSwagger(document: ApiDocument, baseUrl: string): RawOpenApi {
  const { schemas, securitySchemes = {} } = document.components;
  const resolved = (schema: JsonSchema): JsonSchema => ({
    ...schemas[schema.$ref?.split("/").at(-1) ?? ""],
    ...schema,
    $ref: undefined,
  });
  const schemes = Object.fromEntries(
    Object.entries(mapValues(securitySchemes, oldSecurityScheme)).filter(([, scheme]) => scheme),
  );
  const oldSecurity = (security: Operation["security"]) =>
    security?.filter((needs) => Object.keys(needs).every((name) => name in schemes));

  /** Outside a JSON body there are only plain values and lists of them, and no references. */
  function simple(given: JsonSchema, place: string): OldSchema {
    const schema = resolved(given);
    const old = oldSchema(schema);
    if (old.format === "binary" && place === "formData") return { type: "file" };
    if (old.type === "array" && place !== "items") {
      const items = simple(
        typeof schema.items === "object" && !Array.isArray(schema.items) ? schema.items : {},
        "items",
      );
      if (items.format === "binary" && place === "formData") return { type: "file" };
      return {
        ...pick(old, simpleKeys),
        type: "array",
        items,
        collectionFormat: /query|formData/.test(place) ? "multi" : "csv",
      };
    }
    const plain = ["string", "number", "integer", "boolean"].includes(old.type as string);
    return plain ? { type: old.type, ...pick(old, simpleKeys) } : { type: "string" };
  }

  /** A parameter; or for an object, one for each of its fields, named as a form names them. */
  function fields(
    name: string,
    place: string,
    given: JsonSchema,
    required: boolean,
    above: unknown[] = [],
  ): RawOpenApi[] {
    const schema = resolved(given);
    if (given.$ref && above.includes(given.$ref)) return [];
    if (!schema.properties)
      return name
        ? [{ name, in: place, required, description: schema.description, ...simple(given, place) }]
        : [];
    return Object.entries(schema.properties).flatMap(([key, field]) => {
      const needed = required && (schema.required?.includes(key) ?? false);
      return fields(
        name ? `${name}[${key}]` : key,
        place,
        typeof field === "object" ? field : {},
        needed,
        [...above, given.$ref],
      );
    });
  }

  function oldBody({ content, required, description }: NonNullable<Operation["requestBody"]>): {
    consumes: string[];
    parameters: RawOpenApi[];
  } {
    const others = Object.keys(content).filter((type) => !formTypes.includes(type));
    const schema = mainSchema(content) ?? {};
    // An operation has either a body or form fields.
    if (others.length === 0)
      return {
        consumes: Object.keys(content),
        parameters: fields("", "formData", schema, required),
      };
    return {
      consumes: others,
      parameters: [{ name: "body", in: "body", required, description, schema: oldSchema(schema) }],
    };
  }

  function oldResponse({ description, headers, content = {} }: ResponseObject): RawOpenApi {
    const schema = mainSchema(content);
    const examples = Object.entries(content).flatMap(([type, { examples = {} }]) =>
      Object.values(examples)
        .slice(0, 1)
        .map(({ value }) => [type, value]),
    );
    return {
      description,
      schema: schema && oldSchema(schema),
      headers:
        headers &&
        mapValues(headers, (item) => ({
          description: item.description,
          ...simple(item.schema ?? {}, "header"),
        })),
      examples: examples.length > 0 ? Object.fromEntries(examples) : undefined,
    };
  }

  function oldOperation(operation: Operation): RawOpenApi {
    const body = operation.requestBody && oldBody(operation.requestBody);
    const parameters = (operation.parameters ?? [])
      .filter((item) => ["path", "query", "header"].includes(item.in))
      .flatMap((item) =>
        fields(
          item.name,
          item.in,
          { description: item.description, ...item.schema },
          item.required ?? false,
        ),
      );
    const { "2XX": success, ...others } = operation.responses;
    const responses = Object.entries({ ...(success && { 200: success }), ...others }).filter(
      ([status]) => !status.endsWith("XX"),
    );
    return {
      ...pick(operation, /^(operationId|summary|description|tags|externalDocs|deprecated|x-.*)$/),
      consumes: body?.consumes,
      produces: [...new Set(responses.flatMap(([, { content = {} }]) => Object.keys(content)))],
      parameters: [...parameters, ...(body?.parameters ?? [])],
      responses: mapValues(Object.fromEntries(responses), oldResponse),
      security: oldSecurity(operation.security),
    };
  }

  const server = URL.parse(document.servers?.[0]?.url ?? "/", baseUrl) ?? new URL(baseUrl);
  const { license } = document.info as { license?: object };
  const methods = /^(get|put|post|patch|delete|head|options)$/;
  return {
    swagger: "2.0",
    info: {
      ...pick(document.info, /^(title|version|description|termsOfService|contact|x-.*)$/),
      license: license && pick(license, /^(name|url)$/),
    },
    host: server.host,
    basePath: server.pathname,
    schemes: [server.protocol.slice(0, -1)],
    ...pick(document, /^(tags|externalDocs|x-.*)$/),
    paths: mapValues(document.paths, (item) =>
      mapValues(pick(item, methods) as typeof item, oldOperation),
    ),
    definitions: mapValues(schemas, oldSchema),
    securityDefinitions: schemes,
    security: oldSecurity(document.security),
  };
}
