// Turns Zod schemas into the JSON Schemas of an API document. Zod's generator does most of it. This
// file adds the types that JSON lacks, as schema/wire.ts sends them, and names the shared schemas.

import { z } from "zod";
import { hasAttachment } from "../../schema/attachment.ts";
import { isAttachmentSchema } from "../../schema/attachment-note.ts";
import type { Schema } from "../../schema/structure.ts";
import { toWire } from "../../schema/wire.ts";
import {
  checksOf,
  defOf,
  describePartsAt,
  nameRecursiveSchemas,
} from "../../schema/zod-internals.ts";
import { pickKeys } from "./pick-keys.ts";
import { unusedName } from "./unused-name.ts";
import { amendForUpload } from "./upload-schema.ts";

export type JsonSchema = z.core.JSONSchema.BaseSchema;

/** The schemas of one document. */
export interface SchemaSet {
  /** Returns the JSON Schema for one use of a schema, which may refer to those in `named`. */
  describe(schema: Schema): JsonSchema;
  /** {@link describe} for a multipart form, in which an attachment is a file's bytes. */
  describeUpload(schema: Schema): JsonSchema;
  /** The named and the recursive schemas that `describe` has met, for `components.schemas`. */
  named: Record<string, JsonSchema>;
}

/** Other metadata is the app's own business, and may not even be JSON. */
const publishedMetadata = [
  "title",
  "description",
  "deprecated",
  "example",
  "examples",
  "default",
  "format",
  "readOnly",
  "writeOnly",
  "externalDocs",
  "discriminator",
  "xml",
  "x-*",
];

/** The characters that OpenAPI does not allow in the name of a component. */
const notInComponentName = /[^\w.-]/g;

/** Returns the bounds on the size of a set or a map, as those of an array. */
function sizeBoundsOf(schema: Schema): JsonSchema {
  const bounds: JsonSchema = {};
  for (const rule of checksOf(defOf(schema))) {
    if (rule.check === "min_size") bounds.minItems = rule.minimum;
    if (rule.check === "max_size") bounds.maxItems = rule.maximum;
    if (rule.check === "size_equals") {
      bounds.maxItems = rule.size;
      bounds.minItems = rule.size;
    }
  }
  return bounds;
}

/** Describes the wire form of a type that JSON Schema has no word for. */
function describeWireForm(
  schema: Schema,
  describePart: (part: Schema) => JsonSchema,
): JsonSchema | "any" {
  const def = defOf(schema);
  switch (def.type) {
    case "date":
      return { type: "string", format: "date-time" };
    case "bigint":
      return { type: "string", pattern: "^-?\\d+$" };
    case "set": {
      const items = describePart(def.valueType);
      return { type: "array", uniqueItems: true, items, ...sizeBoundsOf(schema) };
    }
    case "map": {
      const prefixItems = [describePart(def.keyType), describePart(def.valueType)];
      const pair: JsonSchema = { type: "array", prefixItems, minItems: 2, maxItems: 2 };
      return { type: "array", items: pair, ...sizeBoundsOf(schema) };
    }
    case "literal":
      return {
        enum: def.values.map((value) =>
          typeof value === "bigint" ? String(value) : (value ?? null),
        ),
      };
    default:
      return "any";
  }
}

/** Corrects, in place, what Zod has generated for one schema. */
function amend({ zodSchema, jsonSchema }: { zodSchema: Schema; jsonSchema: JsonSchema }): void {
  const { type } = defOf(zodSchema);
  // Zod means a frozen value; OpenAPI would take it as one that a client may not send.
  if (type === "readonly" && !z.globalRegistry.get(zodSchema)?.readOnly) delete jsonSchema.readOnly;
  if (type === "default") jsonSchema.default = toWire(zodSchema, undefined);
  if (type === "catch") delete jsonSchema.default;
  // A client may read the object, and never send it.
  if (isAttachmentSchema(zodSchema)) jsonSchema.readOnly = true;

  // The bounds of every z.int() say nothing, and Swagger UI would make its examples from them.
  if (jsonSchema.minimum === Number.MIN_SAFE_INTEGER) delete jsonSchema.minimum;
  if (jsonSchema.maximum === Number.MAX_SAFE_INTEGER) delete jsonSchema.maximum;
}

/** A reviver for `JSON.parse` that points each `$ref` at the document's components. */
function pointAtComponents(key: string, value: unknown): unknown {
  if (key !== "$ref" || typeof value !== "string") return value;
  return value.replace("#/$defs/", "#/components/schemas/");
}

/** Starts the schemas of one document. */
export function newSchemaSet(): SchemaSet {
  const named: Record<string, JsonSchema> = {};
  const names = new Map<Schema, string>();
  const uploadNames = new Map<Schema, string>();

  /** Returns the same name each time for one form of one schema, and never the same for two. */
  function nameFor(schema: Schema, wanted: string, isUpload: boolean): string {
    const hasOwnForm = isUpload && hasAttachment(schema);
    const given = hasOwnForm ? uploadNames : names;
    const name =
      given.get(schema) ??
      unusedName(
        wanted.replace(notInComponentName, "_") + (hasOwnForm ? "Upload" : ""),
        new Set([...names.values(), ...uploadNames.values()]),
      );
    given.set(schema, name);
    return name;
  }

  function metadataOf(schema: Schema, isUpload: boolean): Record<string, unknown> {
    const { id, ...metadata } = z.globalRegistry.get(schema) ?? {};
    if (Array.isArray(metadata.examples)) {
      metadata.examples = metadata.examples.map((value) => toWire(schema, value));
    }
    const published = pickKeys(metadata, publishedMetadata);
    return id === undefined ? published : { ...published, id: nameFor(schema, id, isUpload) };
  }

  function describeAs(root: Schema, isUpload: boolean): JsonSchema {
    // The generator reads metadata from a registry. This one stores nothing, and filters Zod's own.
    const get = (schema: Schema): Record<string, unknown> => metadataOf(schema, isUpload);
    const generator: z.core.JSONSchemaGenerator = new z.core.JSONSchemaGenerator({
      // The input side is what crosses the wire, in both directions.
      io: "input",
      metadata: Object.assign(z.registry<Record<string, unknown>>(), { get }),
      override: (generated) => {
        amend(generated);
        if (isUpload) amendForUpload(generated.zodSchema, generated.jsonSchema);
      },
      unrepresentable: ({ zodSchema, path }) =>
        describeWireForm(zodSchema, describePartsAt(generator, path)),
    });
    generator.process(root);
    nameRecursiveSchemas(generator, (schema) => nameFor(schema, "Recursive", isUpload));

    const text = JSON.stringify(generator.emit(root));
    const { $schema: _, $defs, ...jsonSchema } = JSON.parse(text, pointAtComponents);
    Object.assign(named, $defs);
    return jsonSchema;
  }

  return {
    describe: (schema) => describeAs(schema, false),
    describeUpload: (schema) => describeAs(schema, true),
    named,
  };
}
