import { mapValues } from "../../schema/objects.ts";
import type { JsonSchema } from "./json-schema.ts";

/** A schema in the dialect of Swagger 2.0. */
export type OldSchema = Record<string, unknown>;

const unchanged =
  /^(title|description|default|format|multipleOf|m(in|ax)(imum|Length|Items|Properties)|pattern|uniqueItems|required|readOnly|example|externalDocs|xml|x-.*)$/;

/** Swagger 2.0 has no unions. Null becomes `x-nullable`; of other options, only what they have in common is kept. */
function fromOptions(all: JsonSchema[]): OldSchema {
  const options = all.filter((option) => option.type !== "null").map(oldSchema);
  const [first = {}] = options;
  const type = options.every((option) => option.type === first.type) ? first.type : undefined;
  const values = options.every((option) => option.enum)
    ? [...new Set(options.flatMap((option) => option.enum))]
    : [];
  const common = {
    type,
    enum: values.length > 0 ? values : undefined,
    items: type === "array" ? {} : undefined,
  };
  return {
    ...(options.length === 1 ? first : common),
    ...(options.length < all.length && { "x-nullable": true }),
  };
}

/** What Swagger 2.0 can say of a JSON Schema. The result never refuses a value, but for null, that the schema allows. */
export function oldSchema(schema: JsonSchema | boolean): OldSchema {
  if (typeof schema === "boolean") return {};
  const {
    type,
    properties,
    additionalProperties,
    items,
    allOf,
    exclusiveMinimum,
    exclusiveMaximum,
  } = schema;
  const old: OldSchema = Object.fromEntries(
    Object.entries(schema).filter(([key]) => unchanged.test(key)),
  );
  const options = schema.anyOf ?? schema.oneOf;
  const types = type === undefined ? [] : [type].flat().map((name) => ({ type: name }));
  if (options) Object.assign(old, fromOptions(options));
  else if (types.length > 1 || type === "null") Object.assign(old, fromOptions(types));
  else old.type = types[0]?.type;

  if (schema.$ref) old.$ref = schema.$ref.replace("#/components/schemas/", "#/definitions/");
  if (schema.enum || "const" in schema) old.enum = schema.enum ?? [schema.const];
  if (schema.examples?.length) old.example = schema.examples[0];
  if (typeof exclusiveMinimum === "number")
    Object.assign(old, { minimum: exclusiveMinimum, exclusiveMinimum: true });
  if (typeof exclusiveMaximum === "number")
    Object.assign(old, { maximum: exclusiveMaximum, exclusiveMaximum: true });
  if (properties) old.properties = mapValues(properties, oldSchema);
  if (additionalProperties !== undefined)
    old.additionalProperties = additionalProperties && oldSchema(additionalProperties);
  if (type === "array")
    old.items = !items || Array.isArray(items) || schema.prefixItems ? {} : oldSchema(items);
  if (allOf) old.allOf = allOf.map(oldSchema);

  // Whatever stands beside a $ref is ignored in this version.
  const { $ref, ...beside } = old;
  const crowded = $ref !== undefined && Object.values(beside).some((value) => value !== undefined);
  return crowded ? { ...beside, allOf: [{ $ref }, ...(allOf?.map(oldSchema) ?? [])] } : old;
}
