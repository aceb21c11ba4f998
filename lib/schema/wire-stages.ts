// A pipe whose first stage takes more than its second names, such as `z.preprocess(f, b)`, can be
// sent "converted": the sender runs the first stage, and the receiver only the second.

import { mapValues } from "./objects.ts";
import { containing, perSchema, type Schema } from "./structure.ts";
import { changesValue, saysNothingOfInput } from "./wire-walk.ts";
import {
  copyWithDef,
  type Def,
  defOf,
  isDefaulted,
  lazyTargetChange,
  lazyTargetOf,
} from "./zod-internals.ts";

export type PipeDef = Def & { type: "pipe" };

const takesAnythingSomewhere = containing((def) => ["any", "unknown", "custom"].includes(def.type));
const hasKeys = containing((def) => def.type === "object" || def.type === "record");

/** Whether a schema is such a pipe. A transform names nothing, and a codec has its own format. */
export const isNarrowingPipe = (def: Def): def is PipeDef =>
  def.type === "pipe" &&
  !def.reverseTransform &&
  defOf(def.out).type !== "transform" &&
  (saysNothingOfInput(def.in) ||
    takesAnythingSomewhere(def.in) ||
    (!changesValue(def.in) && hasKeys(def.in)));

export const hasNarrowingPipe = containing(isNarrowingPipe);

function convertedParts(schema: Schema): object | undefined {
  const def = defOf(schema);
  switch (def.type) {
    case "object": {
      // Getters end the descent into a recursive schema.
      const getters = mapValues(def.shape, (field) => ({
        enumerable: true,
        get: () => convertedSchema(field),
      }));
      const catchall = def.catchall && convertedSchema(def.catchall);
      return { shape: Object.defineProperties({}, getters), catchall };
    }
    case "array":
      return { element: convertedSchema(def.element) };
    case "tuple":
      return { items: def.items.map(convertedSchema), rest: def.rest && convertedSchema(def.rest) };
    case "set":
    case "map":
    case "record":
      return { valueType: convertedSchema(def.valueType) };
    case "pipe":
      return { in: convertedSchema(def.in) };
    case "lazy":
      return lazyTargetChange(() => convertedSchema(lazyTargetOf(schema)));
    case "optional":
    case "nullable":
    case "nonoptional":
    case "default":
    case "readonly":
      return { innerType: convertedSchema(def.innerType) };
    default:
      // A union or a `.catch()`, for one, needs the first stage to tell whether a value fits.
      return undefined;
  }
}

/** The schema for a converted value: each pipe that can be is replaced by its second stage. */
export const convertedSchema: (schema: Schema) => Schema = perSchema((schema) => {
  const def = defOf(schema);
  if (!hasNarrowingPipe(schema)) return schema;
  if (!isNarrowingPipe(def)) {
    const parts = convertedParts(schema);
    return parts ? copyWithDef(schema, parts) : schema;
  }

  // Without the first stage, the second would give its default to an absent optional field.
  if (isDefaulted(def.out)) return schema;
  const second = convertedSchema(def.out);
  if (!def.checks) return second;
  return copyWithDef(second, { checks: [...(defOf(second).checks ?? []), ...def.checks] });
});
