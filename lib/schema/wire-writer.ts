// From values to JSON that holds only what the schema names. A writer cannot count on a later check
// to refuse a value of the wrong type, since `.catch()` and `z.preprocess` accept any. So it
// empties each object that it does not recognise.

import { util } from "zod/v4/core";
import { isObject, isPlainObject, mapValues, ownValue } from "./objects.ts";
import { containing, type Schema, wrapped } from "./structure.ts";
import { distanceFrom, oncePerValue } from "./value-distance.ts";
import { parsedNow, pipeWriter } from "./wire-pipes.ts";
import { reader } from "./wire-reader.ts";
import {
  builtOnFirstUse,
  hasOneWayPipe,
  hasPipe,
  isPair,
  saysNothingOfInput,
  type Translate,
  type TranslateFor,
  translateList,
  translateUnion,
  unchanged,
} from "./wire-walk.ts";
import { type Def, defOf, isDefaulted } from "./zod-internals.ts";

/** Stands for an instance of any class. No schema of a record takes it, as one would take `{}`. */
class Instance {}

/** A value with nothing in it, but still of its kind, for the check to report. */
function emptied(value: unknown): unknown {
  if (typeof value !== "object" || value === null || value instanceof Date) return value;
  if (Array.isArray(value)) return [];
  return isPlainObject(value) ? {} : new Instance();
}

/** `.catch()` and `z.coerce` pass any value, so their result must be sent, and not the value. */
const replacesValue = (def: Def): boolean =>
  def.type === "catch" || ("coerce" in def && def.coerce === true);

/** Joins what the two sides of an intersection made of one value. */
function mergeSides(left: unknown, right: unknown): unknown {
  if (Array.isArray(left) && Array.isArray(right)) {
    return left.map((item, index) => mergeSides(item, right[index]));
  }
  if (!isPlainObject(left) || !isPlainObject(right)) return left === undefined ? right : left;
  return mapValues({ ...left, ...right }, (_, key) =>
    mergeSides(ownValue(left, key), ownValue(right, key)),
  );
}

function objectWriter(def: Def & { type: "object" }): Translate {
  const writers = Object.entries(def.shape).map(([key, field]) => [key, writer(field)] as const);
  // A strict object has `never` for its other keys.
  const writeOther =
    def.catchall && defOf(def.catchall).type !== "never" ? writer(def.catchall) : undefined;
  return (value) => {
    if (!isObject(value)) return emptied(value);
    const json: Record<string, unknown> = {};
    for (const [key, write] of writers) {
      const written = write(value[key]);
      if (written !== undefined) json[key] = written;
    }
    if (!writeOther) return json;

    for (const key of Object.keys(value)) {
      if (key !== "__proto__" && !Object.hasOwn(def.shape, key) && value[key] !== undefined) {
        json[key] = writeOther(value[key]);
      }
    }
    return json;
  };
}

function recordWriter({ keyType, valueType, mode }: Def & { type: "record" }): Translate {
  const write = writer(valueType);
  // The usual record takes every key, and a check of each would double the time to write it.
  const keyDef = defOf(keyType);
  const takesAnyKey = keyDef.type === "string" && !keyDef.checks?.length && !("format" in keyDef);
  const isOwnKey = (key: string): boolean =>
    takesAnyKey || distanceFrom(keyType, key) === 0 || distanceFrom(keyType, Number(key)) === 0;

  // A key of another kind stays for the check to refuse, and JSON leaves it out.
  const writeOther: Translate = mode === "loose" ? unchanged : () => undefined;
  return (value) =>
    util.isPlainObject(value)
      ? mapValues(value, (item, key) => (isOwnKey(key) ? write : writeOther)(item))
      : emptied(value);
}

/** Writes a set or a map as a list. One that is given as a list already has its items trimmed. */
function collectionWriter(kind: typeof Set | typeof Map, writeItem: Translate): Translate {
  return (value) =>
    value instanceof kind || Array.isArray(value) ? [...value].map(writeItem) : emptied(value);
}

function pairWriter({ keyType, valueType }: Def & { type: "map" }): Translate {
  return (pair) =>
    isPair(pair) ? [writer(keyType)(pair[0]), writer(valueType)(pair[1])] : emptied(pair);
}

const hasStrictObject = containing(
  (def) => def.type === "object" && !!def.catchall && defOf(def.catchall).type === "never",
);

const refusesKeysOf = (option: Schema, value: unknown): boolean =>
  hasStrictObject(option) &&
  !!parsedNow(option, value)?.issues.some(({ code }) => code === "unrecognized_keys");

/** Once trimmed, a value may fit a strict object that it was not meant for. So those come last. */
function unionWriter(def: Def & { type: "union" }): Translate {
  return translateUnion(def, writer, reader, (value) => {
    const refusing = def.options.filter((option) => refusesKeysOf(option, value));
    return [...def.options.filter((option) => !refusing.includes(option)), ...refusing];
  });
}

function writerByType(schema: Schema): Translate {
  const def = defOf(schema);
  switch (def.type) {
    case "date":
      return (value) => (value instanceof Date && value.toJSON()) || emptied(value);
    case "bigint":
    case "literal":
      return (value) => (typeof value === "bigint" ? String(value) : emptied(value));
    case "set":
      return collectionWriter(Set, writer(def.valueType));
    case "map":
      return collectionWriter(Map, pairWriter(def));
    case "array":
    case "tuple": {
      const write = translateList(def, writer, () => null);
      return (value) => (Array.isArray(value) ? write(value) : emptied(value));
    }
    case "object":
      return objectWriter(def);
    case "record":
      return recordWriter(def);
    case "union":
      return unionWriter(def);
    case "intersection":
      return oncePerValue((value) => mergeSides(writer(def.left)(value), writer(def.right)(value)));
    case "pipe":
      return pipeWriter(schema, def, writer);
  }

  const inner = wrapped(schema);
  if (!inner) return saysNothingOfInput(schema) || def.type === "file" ? unchanged : emptied;
  const write = writer(inner);
  // The default of a transform is one of its results, which the receiver could not take as input.
  if (def.type === "default" && !hasOneWayPipe(schema)) {
    return (value) => write(value === undefined ? def.defaultValue : value);
  }
  // What an optional or a nullable takes by itself is not for the schema inside it to replace.
  if (def.type === "optional" && !isDefaulted(schema)) {
    return (value) => (value === undefined ? value : write(value));
  }
  return def.type === "nullable" ? (value) => (value === null ? value : write(value)) : write;
}

export const writer: TranslateFor = builtOnFirstUse((schema) => {
  const write = writerByType(schema);
  if (!replacesValue(defOf(schema)) || hasPipe(schema)) return write;
  return (value) => write((parsedNow(schema, value) ?? { value }).value);
});
