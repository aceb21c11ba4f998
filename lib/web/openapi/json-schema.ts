import { z } from "zod";
import type { Schema } from "../../schema/structure.ts";
import { toWire } from "../../schema/wire.ts";
import { defOf } from "../../schema/zod-internals.ts";

export type JsonSchema = z.core.JSONSchema.BaseSchema;

/** The schemas of one document: `describe` gives each use, and gathers the named and recursive ones in `named`. */
export interface SchemaSet {
  describe(schema: Schema): JsonSchema;
  named: Record<string, JsonSchema>;
}

/** Other metadata is the app's own business, and may not even be JSON. */
const published =
  /^(title|description|deprecated|examples?|default|format|readOnly|writeOnly|externalDocs|discriminator|xml|x-.*)$/;

function sizesOf(schema: Schema): JsonSchema {
  const sizes: JsonSchema = {};
  for (const { _zod } of defOf(schema).checks ?? []) {
    const rule = _zod.def as z.core.$ZodChecks["_zod"]["def"];
    if (rule.check === "min_size") sizes.minItems = rule.minimum;
    if (rule.check === "max_size") sizes.maxItems = rule.maximum;
    if (rule.check === "size_equals") sizes.minItems = sizes.maxItems = rule.size;
  }
  return sizes;
}

/** The wire form of what JSON Schema has no word for. */
function wireForm(schema: Schema, part: (schema: Schema) => JsonSchema): JsonSchema | "any" {
  const def = defOf(schema);
  switch (def.type) {
    case "date":
      return { type: "string", format: "date-time" };
    case "bigint":
      return { type: "string", pattern: "^-?\\d+$" };
    case "set":
      return { type: "array", uniqueItems: true, items: part(def.valueType), ...sizesOf(schema) };
    case "map": {
      const prefixItems = [part(def.keyType), part(def.valueType)];
      return {
        type: "array",
        items: { type: "array", prefixItems, minItems: 2, maxItems: 2 },
        ...sizesOf(schema),
      };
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

function amend({ zodSchema, jsonSchema }: { zodSchema: Schema; jsonSchema: JsonSchema }): void {
  const def = defOf(zodSchema);
  // Zod means a frozen value; OpenAPI would take it as one that a client may not send.
  if (def.type === "readonly" && !z.globalRegistry.get(zodSchema)?.readOnly)
    delete jsonSchema.readOnly;
  if (def.type === "default") jsonSchema.default = toWire(zodSchema, undefined);
  // The bounds of every z.int() say nothing, and Swagger UI would make its examples from them.
  if (jsonSchema.minimum === Number.MIN_SAFE_INTEGER) delete jsonSchema.minimum;
  if (jsonSchema.maximum === Number.MAX_SAFE_INTEGER) delete jsonSchema.maximum;
  if (def.type === "catch") delete jsonSchema.default;
}

export function newSchemaSet(): SchemaSet {
  const named: Record<string, JsonSchema> = {};
  const names = new Map<Schema, string>();

  function nameFor(schema: Schema, wish: string): string {
    const base = wish.replace(/[^\w.-]/g, "_");
    let name = names.get(schema) ?? base;
    for (let count = 2; !names.has(schema) && [...names.values()].includes(name); count++)
      name = `${base}${count}`;
    names.set(schema, name);
    return name;
  }

  const metadata = Object.assign(z.registry<Record<string, unknown>>(), {
    get(schema: Schema) {
      const { id, ...meta } = z.globalRegistry.get(schema) ?? {};
      if (Array.isArray(meta.examples))
        meta.examples = meta.examples.map((value) => toWire(schema, value));
      const kept = Object.entries(meta).filter(([key]) => published.test(key));
      return Object.fromEntries(id === undefined ? kept : [...kept, ["id", nameFor(schema, id)]]);
    },
  });

  function describe(root: Schema): JsonSchema {
    // The input side is what crosses the wire, in both directions.
    const generator: z.core.JSONSchemaGenerator = new z.core.JSONSchemaGenerator({
      io: "input",
      metadata,
      override: amend,
      unrepresentable({ zodSchema, path }) {
        // Zod finds recursion by the schemas above the one in hand, which are those whose path leads here.
        const above = [...generator.seen].filter(([, seen]) =>
          seen.path?.every((key, at) => key === path[at]),
        );
        const params = { path: [...path, "items"], schemaPath: above.map(([schema]) => schema) };
        return wireForm(zodSchema, (part) => generator.process(part, params));
      },
    });
    generator.process(root);
    for (const [schema, seen] of generator.seen)
      if (seen.cycle) seen.schema.id ??= nameFor(schema, "Recursive");
    const relink = (key: string, value: unknown) =>
      key === "$ref" && typeof value === "string"
        ? value.replace("#/$defs/", "#/components/schemas/")
        : value;
    const { $schema: _, $defs, ...json } = JSON.parse(JSON.stringify(generator.emit(root)), relink);
    Object.assign(named, $defs);
    return json;
  }

  return { describe, named };
}
