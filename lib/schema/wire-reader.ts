// From JSON to the values that a schema takes. A reader leaves alone what it does not recognise.

import { isObject, isPlainObject, mapValues, ownValue } from "./objects.ts";
import { parseBigint, parseDate } from "./scalars.ts";
import { containing, perSchema, type Schema, wrapped } from "./structure.ts";
import { distanceFrom } from "./value-distance.ts";
import { countingMisfits, unionReader } from "./wire-union-reader.ts";
import {
  builtOnFirstUse,
  changesValue,
  isPair,
  needsTranslation,
  nullIsUndefined,
  saysNothingOfInput,
  type Translate,
  type TranslateFor,
  translateList,
  unchanged,
} from "./wire-walk.ts";
import { type Def, defOf } from "./zod-internals.ts";

function readBigint(json: unknown): unknown {
  if (typeof json === "string") return parseBigint(json) ?? json;
  return Number.isSafeInteger(json) ? BigInt(json as number) : json;
}

const hasOpenPart = containing((def) => ["any", "unknown", "custom"].includes(def.type));

/** A pipe is read by its first stage, and by its second where the first leaves the form open. */
function pipeReader(schema: Schema, def: Def & { type: "pipe" }): Translate {
  const readFirst = reader(def.in);
  if (def.reverseTransform || !needsTranslation(def.out)) return readFirst;
  // The first stage may yet make a fit of what the second would refuse as it is.
  const readSecond = countingMisfits(reader(def.out));
  if (["transform", "unknown", "any"].includes(defOf(def.in).type)) return readSecond;

  const isOpen = changesValue(def.in) ? saysNothingOfInput(def.in) : hasOpenPart(def.in);
  if (!isOpen) return readFirst;
  // The first stage may be what converts the JSON, so it is offered that as it is.
  return (json) => {
    const value = readFirst(json);
    return distanceFrom(schema, value) === 0 ? value : readSecond(value);
  };
}

/** The reader for an item of a list, or for a whole value, where null may stand for undefined. */
const partReader: TranslateFor = perSchema((schema) => {
  const read = reader(schema);
  return nullIsUndefined(schema) ? (json) => read(json ?? undefined) : read;
});

/** The reader for a whole value. */
export const itemReader: TranslateFor = perSchema((schema) => countingMisfits(partReader(schema)));

function objectReader(def: Def & { type: "object" }): Translate {
  const readers = Object.entries(def.shape)
    .filter(([, field]) => needsTranslation(field))
    .map(([key, field]) => [key, reader(field)] as const);
  const readOther = def.catchall ? reader(def.catchall) : unchanged;
  return (json) => {
    if (!isObject(json)) return json;
    const object =
      readOther === unchanged
        ? { ...json }
        : mapValues(json, (value, key) => (ownValue(def.shape, key) ? value : readOther(value)));
    for (const [key, read] of readers) {
      if (Object.hasOwn(json, key)) object[key] = read(json[key]);
    }
    return object;
  };
}

function intersectionReader({ left, right }: Def & { type: "intersection" }): Translate {
  // In a recursive schema the right side meets the parts that the left side has read.
  const alreadyRead = new WeakSet<object>();
  return (json) => {
    if (alreadyRead.has(json as object)) return json;
    const value = reader(right)(reader(left)(json));
    if (value !== json && typeof value === "object" && value !== null) alreadyRead.add(value);
    return value;
  };
}

export const reader: TranslateFor = (schema) =>
  needsTranslation(schema) ? translatingReader(schema) : unchanged;

const translatingReader: TranslateFor = builtOnFirstUse((schema) => {
  const def = defOf(schema);
  switch (def.type) {
    case "date":
      return (json) => (typeof json === "string" && parseDate(json)) || json;
    case "bigint":
      return readBigint;
    case "literal":
      return (json) =>
        def.values.find((value) => value === json || value === readBigint(json)) ?? json;
    case "set":
      return (json) => (Array.isArray(json) ? new Set(json.map(partReader(def.valueType))) : json);
    case "map": {
      const readKey = partReader(def.keyType);
      const readValue = partReader(def.valueType);
      return (json) =>
        Array.isArray(json) && json.every(isPair)
          ? new Map(json.map(([key, value]) => [readKey(key), readValue(value)]))
          : json;
    }
    case "object":
      return objectReader(def);
    case "union":
      return unionReader(def, reader);
    case "intersection":
      return intersectionReader(def);
    case "array":
    case "tuple": {
      const read = translateList(def, partReader);
      return (json) => (Array.isArray(json) ? read(json) : json);
    }
    case "record": {
      // A loose record passes the values of other keys unchecked.
      const read =
        def.mode === "loose" ? countingMisfits(reader(def.valueType)) : reader(def.valueType);
      return (json) => (isPlainObject(json) ? mapValues(json, read) : json);
    }
    case "catch":
    case "success":
      return countingMisfits(reader(def.innerType));
    case "pipe":
      return pipeReader(schema, def);
    default: {
      const inner = wrapped(schema);
      return inner ? reader(inner) : unchanged;
    }
  }
});
