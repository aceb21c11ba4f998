// From JSON to the values that a schema takes. A reader leaves alone what it does not recognise.

import { isObject, isPlainObject, mapValues, ownValue } from "./objects.ts";
import { parseBigint, parseDate } from "./scalars.ts";
import { containing, discriminatorOf, perSchema, type Schema, wrapped } from "./structure.ts";
import { distanceFrom } from "./value-distance.ts";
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
  translateUnion,
  unchanged,
} from "./wire-walk.ts";
import { type Def, defOf, tagValuesOf } from "./zod-internals.ts";

function readBigint(json: unknown): unknown {
  if (typeof json === "string") return parseBigint(json) ?? json;
  return Number.isSafeInteger(json) ? BigInt(json as number) : json;
}

const hasOpenPart = containing((def) => ["any", "unknown", "custom"].includes(def.type));

/** A pipe is read by its first stage, and by its second where the first leaves the form open. */
function pipeReader(schema: Schema, def: Def & { type: "pipe" }): Translate {
  const [readFirst, readSecond] = [reader(def.in), reader(def.out)];
  if (def.reverseTransform || readSecond === unchanged) return readFirst;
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
export const itemReader: TranslateFor = perSchema((schema) => {
  const read = reader(schema);
  return nullIsUndefined(schema) ? (json) => read(json ?? undefined) : read;
});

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

function unionReader(def: Def & { type: "union" }): Translate {
  const key = discriminatorOf(def);
  const hasBigintTag = (option: Schema): boolean =>
    [...(tagValuesOf(option, key ?? "") ?? [])].some((tag) => typeof tag === "bigint");
  const fallsBack = "unionFallback" in def && def.unionFallback;

  // A value whose tag names no option is refused, so there is no need to try them all.
  const needsTag = key !== undefined && !fallsBack && !def.options.some(hasBigintTag);
  const options = needsTag ? def.options.slice(0, 1) : def.options;
  return translateUnion(
    def,
    reader,
    () => unchanged,
    () => options,
  );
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
      return (json) => (Array.isArray(json) ? new Set(json.map(itemReader(def.valueType))) : json);
    case "map": {
      const readKey = itemReader(def.keyType);
      const readValue = itemReader(def.valueType);
      return (json) =>
        Array.isArray(json) && json.every(isPair)
          ? new Map(json.map(([key, value]) => [readKey(key), readValue(value)]))
          : json;
    }
    case "object":
      return objectReader(def);
    case "union":
      return unionReader(def);
    case "intersection":
      return intersectionReader(def);
    case "array":
    case "tuple": {
      const read = translateList(def, itemReader);
      return (json) => (Array.isArray(json) ? read(json) : json);
    }
    case "record":
      return (json) => (isPlainObject(json) ? mapValues(json, reader(def.valueType)) : json);
    case "pipe":
      return pipeReader(schema, def);
    default: {
      const inner = wrapped(schema);
      return inner ? reader(inner) : unchanged;
    }
  }
});
