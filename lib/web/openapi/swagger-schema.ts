// Turns a JSON Schema, as OpenAPI 3.1 has it, into the smaller dialect of Swagger 2.0.

import { mapValues } from "../../schema/objects.ts";
import type { JsonSchema } from "./json-schema.ts";
import { pickKeys } from "./pick-keys.ts";

/** A schema in the dialect of Swagger 2.0. */
export type SwaggerSchema = Record<string, unknown>;

/** The keywords that mean the same in both dialects. */
const sharedKeywords = [
  "title",
  "description",
  "default",
  "format",
  "multipleOf",
  "minimum",
  "maximum",
  "minLength",
  "maxLength",
  "minItems",
  "maxItems",
  "minProperties",
  "maxProperties",
  "pattern",
  "uniqueItems",
  "required",
  "readOnly",
  "example",
  "externalDocs",
  "xml",
  "x-*",
];

/** Returns what all these schemas agree on: their type, and the values that they list. */
function commonPart(options: SwaggerSchema[]): SwaggerSchema {
  const firstType = options[0]?.type;
  const type = options.every((option) => option.type === firstType) ? firstType : undefined;
  const allListValues = options.every((option) => option.enum);
  const values = allListValues ? [...new Set(options.flatMap((option) => option.enum))] : [];
  return {
    type,
    enum: values.length > 0 ? values : undefined,
    items: type === "array" ? {} : undefined,
  };
}

/** Swagger 2.0 has no unions. Null becomes `x-nullable`, and the other options are merged. */
function fromUnion(allOptions: JsonSchema[]): SwaggerSchema {
  const options = allOptions.filter((option) => option.type !== "null").map(toSwaggerSchema);
  const merged = options.length === 1 ? { ...options[0] } : commonPart(options);
  if (options.length < allOptions.length) merged["x-nullable"] = true;
  return merged;
}

/** Returns the keywords for a schema's type, which may be a union or a list of types. */
function typeKeywords({ type, anyOf, oneOf }: JsonSchema): SwaggerSchema {
  const options = anyOf ?? oneOf;
  if (options) return fromUnion(options);

  const types = type === undefined ? [] : [type].flat();
  if (types.length > 1 || type === "null") return fromUnion(types.map((name) => ({ type: name })));
  return { type: types[0] };
}

/**
 * Returns what Swagger 2.0 can say of a JSON Schema. Apart from null, the result never refuses a
 * value that the schema allows.
 */
export function toSwaggerSchema(schema: JsonSchema | boolean): SwaggerSchema {
  if (typeof schema === "boolean") return {};
  const { properties, additionalProperties, items, allOf } = schema;
  const swagger: SwaggerSchema = { ...pickKeys(schema, sharedKeywords), ...typeKeywords(schema) };

  if (schema.$ref) swagger.$ref = schema.$ref.replace("#/components/schemas/", "#/definitions/");
  if (schema.enum || "const" in schema) swagger.enum = schema.enum ?? [schema.const];
  if (schema.examples?.length) swagger.example = schema.examples[0];

  if (typeof schema.exclusiveMinimum === "number") {
    swagger.minimum = schema.exclusiveMinimum;
    swagger.exclusiveMinimum = true;
  }
  if (typeof schema.exclusiveMaximum === "number") {
    swagger.maximum = schema.exclusiveMaximum;
    swagger.exclusiveMaximum = true;
  }

  if (properties) swagger.properties = mapValues(properties, toSwaggerSchema);
  if (additionalProperties !== undefined) {
    swagger.additionalProperties = additionalProperties && toSwaggerSchema(additionalProperties);
  }
  if (schema.type === "array") {
    // Swagger 2.0 has no tuples, so the items of one may be anything.
    const itemsAreAlike = items && !Array.isArray(items) && !schema.prefixItems;
    swagger.items = itemsAreAlike ? toSwaggerSchema(items) : {};
  }
  if (allOf) swagger.allOf = allOf.map(toSwaggerSchema);

  // Swagger 2.0 ignores whatever stands beside a $ref, so such a $ref moves into allOf.
  const { $ref, ...siblings } = swagger;
  const hasSiblings = Object.values(siblings).some((value) => value !== undefined);
  if ($ref === undefined || !hasSiblings) return swagger;
  return { ...siblings, allOf: [{ $ref }, ...(allOf?.map(toSwaggerSchema) ?? [])] };
}
