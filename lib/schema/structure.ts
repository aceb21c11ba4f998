// Walks a Zod schema: what it wraps, and what it is made of.

import type * as z from "zod/v4/core";
import { ownValue } from "./objects.ts";
import { type Def, defOf, lazyTargetOf } from "./zod-internals.ts";

/** A schema of `zod` or of `zod/mini`. */
export type Schema = z.$ZodType;

/** Remembers a function's result for each schema. Schemas never change, so the result holds. */
export function perSchema<T>(compute: (schema: Schema) => T): (schema: Schema) => T {
  const results = new WeakMap<Schema, T>();
  return (schema) => {
    let result = results.get(schema);
    if (result === undefined) {
      result = compute(schema);
      results.set(schema, result);
    }
    return result;
  };
}

/** The schema that a wrapper (optional, default, lazy, pipe and so on) hands its input to. */
export function wrapped(schema: Schema): Schema | undefined {
  const def = defOf(schema);
  if (def.type === "lazy") return lazyTargetOf(schema);
  if (def.type === "pipe") return def.in;
  return "innerType" in def ? def.innerType : undefined;
}

/** A schema and what it wraps, outermost first. */
export function layersOf(schema: Schema): Schema[] {
  const inner = wrapped(schema);
  return inner ? [schema, ...layersOf(inner)] : [schema];
}

/** The schema under all wrappers. */
export const unwrap: (schema: Schema) => Schema = perSchema(
  (schema) => layersOf(schema).at(-1) ?? schema,
);

/** The schemas one level down. A part that the schema does without is null or undefined. */
export function partsOf(schema: Schema): readonly (Schema | null | undefined)[] {
  const def = defOf(schema);
  switch (def.type) {
    case "object":
      return [...Object.values(def.shape), def.catchall];
    case "array":
      return [def.element];
    case "tuple":
      return [...def.items, def.rest];
    case "set":
      return [def.valueType];
    case "record":
    case "map":
      return [def.keyType, def.valueType];
    case "union":
      return def.options;
    case "intersection":
      return [def.left, def.right];
    case "pipe":
      return [def.in, def.out];
    default:
      return [wrapped(schema)];
  }
}

/**
 * A lazy schema that builds a new schema at each level has no end. Past this many parts, a schema
 * is taken to contain whatever is looked for, unless `ifEndless` is false.
 */
const mostParts = 20_000;

/** Makes a test of whether a schema, or any part of it at any depth, is of some kind. */
export function containing(
  isOfKind: (def: Def) => boolean,
  ifEndless = true,
): (schema: Schema) => boolean {
  return perSchema((schema) => {
    // The loop also visits what it adds to the set, and each schema only once.
    const parts = new Set([schema]);
    for (const part of parts) {
      if (isOfKind(defOf(part))) return true;
      if (parts.size > mostParts) return ifEndless;
      for (const child of partsOf(part)) {
        if (child) parts.add(child);
      }
    }
    return false;
  });
}

/**
 * The schemas that describe a value itself, and not its fields or items: the schema, what it wraps,
 * the options of a union and the sides of an intersection, at any depth.
 */
export function facetsOf(schema: Schema): Schema[] {
  const facets = new Set([schema]);
  for (const facet of facets) {
    const { type } = defOf(facet);
    if (!wrapped(facet) && type !== "union" && type !== "intersection") continue;
    for (const part of partsOf(facet)) {
      if (part) facets.add(part);
    }
  }
  return [...facets];
}

/** The schema of what an object or a collection holds under `key`, if it has one. */
function schemaAt(schema: Schema, key: unknown): Schema | undefined {
  const def = defOf(schema);
  if (def.type === "object") return ownValue(def.shape, String(key)) ?? def.catchall;
  if (def.type === "tuple") return def.items[Number(key)] ?? def.rest ?? undefined;
  if (def.type === "array") return def.element;
  return "valueType" in def ? def.valueType : undefined;
}

/** The schemas that may describe what is under `key`, in a value that `schemas` describe. */
export const schemasAt = (schemas: Schema[], key: unknown): Schema[] =>
  schemas
    .flatMap(facetsOf)
    .map((facet) => schemaAt(facet, key))
    .filter((schema) => schema !== undefined);

/** The key that tells the options of a discriminated union apart; undefined for other schemas. */
export const discriminatorOf = (def: Def): string | undefined =>
  (def as z.$ZodDiscriminatedUnionDef).discriminator;
