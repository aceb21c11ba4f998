// Which schemas are secret. An app marks one with `.meta({ secret: true })`, but Zod ties metadata
// to that one schema, and `.partial()`, `.extend()` and the like return another that has none. They
// do copy the def, so the mark is noted there too, as it is given.

import * as z from "zod/v4/core";
import { facetsOf, type Schema } from "./structure.ts";
import { amendDef, defOf, noteOf, onMetadata } from "./zod-internals.ts";

const secretNote = "secret";

/** Whether this very schema is marked. The metadata serves for a mark from before this file ran. */
export const isMarkedSecret = (schema: Schema): boolean =>
  noteOf(schema, secretNote) === true || z.globalRegistry.get(schema)?.secret === true;

/** Whether a schema's values are secret, by a mark on it or on any wrapper, option or stage. */
export const isSecret = (schema: Schema): boolean => facetsOf(schema).some(isMarkedSecret);

/** A secret copy of a schema. Its metadata is unchanged, and so is its JSON Schema. */
export function asSecret(schema: Schema): Schema {
  if (isMarkedSecret(schema)) return schema;
  const copy = z.clone(schema);
  amendDef(copy, { [secretNote]: true });
  return copy;
}

/**
 * The shape of a secret object, whose fields stay secret in another object, as after `.merge()` or
 * a spread of `.shape`. A field is read only when asked for, as the object may be recursive.
 */
function secretShape(def: z.$ZodObjectDef): z.$ZodShape {
  const shape = {};
  for (const key of Object.keys(z.util.rawShape(def) ?? def.shape)) {
    let field: Schema | undefined;
    const get = (): Schema => {
      field ??= asSecret(def.shape[key] as Schema);
      return field;
    };
    Object.defineProperty(shape, key, { enumerable: true, configurable: true, get });
  }
  return shape;
}

onMetadata((schema, { secret }) => {
  if (secret === undefined) return;
  const isNewMark = secret === true && noteOf(schema, secretNote) !== true;
  const def = defOf(schema);
  const fields = secret === true && def.type === "object" ? { shape: secretShape(def) } : {};
  amendDef(schema, { [secretNote]: secret === true, ...fields });

  // These two methods keep the def that their enum was built with, which in a copy has the note.
  if (isNewMark && "exclude" in schema && "extract" in schema) {
    const { exclude, extract } = z.clone(schema);
    Object.assign(schema, { exclude, extract });
  }
});
