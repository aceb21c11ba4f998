// Tells the schemas whose work is fixed from those whose work grows with the value.

import { partsOf, type Schema } from "./structure.ts";
import { defOf } from "./zod-internals.ts";

/** "wide" takes any number of parts somewhere, as a list does. "deep" holds a recursive schema. */
export type Growth = "fixed" | "wide" | "deep";

/** A lazy schema that builds a new schema at each level has no end, and never meets itself. */
const mostLevels = 40;

const growths = new WeakMap<Schema, Growth>();

function isWideItself(schema: Schema): boolean {
  const def = defOf(schema);
  if (def.type === "object") return Boolean(def.catchall);
  if (def.type === "tuple") return Boolean(def.rest);
  // An intersection compares whatever its sides return.
  return ["array", "set", "map", "record", "intersection"].includes(def.type);
}

/** How the work of checking a value against this schema grows with the value. */
export function growthOf(schema: Schema, above: readonly Schema[] = []): Growth {
  const known = growths.get(schema);
  if (known) return known;
  if (above.includes(schema) || above.length > mostLevels) return "deep";

  let growth: Growth = isWideItself(schema) ? "wide" : "fixed";
  for (const part of partsOf(schema)) {
    const ofPart = part ? growthOf(part, [...above, schema]) : "fixed";
    if (ofPart !== "fixed") growth = ofPart;
    if (growth === "deep") break;
  }
  growths.set(schema, growth);
  return growth;
}
