// Which schemas are secret. An app marks one with `.meta({ secret: true })`, but Zod ties metadata
// to that one schema, and `.partial()`, `.extend()` and the like return another that has none. They
// do copy the def, so the mark is noted there too, as it is given.

import * as z from "zod/v4/core";
import { facetsOf, perSchema, type Schema } from "./structure.ts";
import { amendDef, defOf, isZodSchema, noteOf, onCopy, onMetadata } from "./zod-internals.ts";

const secretNote = "secret";

/** Whether this very schema is marked. The metadata serves for a mark from before this file ran. */
export const isMarkedSecret = (schema: Schema): boolean =>
  noteOf(schema, secretNote) === true || z.globalRegistry.get(schema)?.secret === true;

function hasSecretPiece(schema: Schema): boolean {
  const def = defOf(schema);
  return (
    def.type === "template_literal" && def.parts.some((part) => isZodSchema(part) && isSecret(part))
  );
}

/** Whether a schema's values are secret, by a mark on it or on any wrapper, option or stage. */
export const isSecret = (schema: Schema): boolean =>
  facetsOf(schema).some((facet) => isMarkedSecret(facet) || hasSecretPiece(facet));

/** A secret copy of a schema. Its metadata is unchanged, and so is its JSON Schema. */
export const asSecret: (schema: Schema) => Schema = perSchema((schema) => {
  if (isMarkedSecret(schema)) return schema;
  const copy = z.clone(schema);
  mark(copy);
  return copy;
});

/**
 * The shape of a secret object, whose fields stay secret in another object, as after `.merge()` or
 * a spread of `.shape`. A field is read only when asked for, as the object may be recursive.
 */
function secretShape(def: z.$ZodObjectDef): z.$ZodShape {
  const shape = {};
  for (const key of Reflect.ownKeys(z.util.rawShape(def) ?? def.shape)) {
    let field: Schema | undefined;
    const get = (): Schema => {
      field ??= asSecret(def.shape[key as string] as Schema);
      return field;
    };
    Object.defineProperty(shape, key, { enumerable: true, configurable: true, get });
  }
  return shape;
}

/** Secret copies of the parts that may come to stand for a schema, as after `.unwrap()`. */
function secretParts(schema: Schema): object {
  const def = defOf(schema);
  if (def.type === "object") return { shape: secretShape(def) };
  if (def.type === "pipe") return { in: asSecret(def.in), out: asSecret(def.out) };
  return "innerType" in def ? { innerType: asSecret(def.innerType) } : {};
}

function mark(schema: Schema): void {
  amendDef(schema, { [secretNote]: true, ...secretParts(schema) });
  // A copy of an object may have more fields, as after `.extend()`.
  if (defOf(schema).type === "object") onCopy(schema, markIfNoted);
}

function markIfNoted(copy: Schema): void {
  if (noteOf(copy, secretNote) === true) mark(copy);
}

onMetadata((schema, { secret }) => {
  if (secret === undefined) return;
  const isNewMark = secret === true && noteOf(schema, secretNote) !== true;
  if (isNewMark) mark(schema);
  else amendDef(schema, { [secretNote]: secret === true });

  // These two methods keep the def that their enum was built with, which in a copy has the note.
  if (isNewMark && "exclude" in schema && "extract" in schema) {
    const { exclude, extract } = z.clone(schema);
    Object.assign(schema, { exclude, extract });
  }
});
