// From values to JSON, with only the fields that each object names. wire-input.ts builds on this
// for a call's input, and wire-trimming.ts for an answer.

import { util } from "zod/v4/core";
import { runBounded } from "./bounded-schema.ts";
import { isObject, isPlainObject, mapValues, ownValue } from "./objects.ts";
import { containing, type Schema, wrapped } from "./structure.ts";
import { oncePerValue } from "./value-distance.ts";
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
import { type Def, defOf, isDefaulted, type RunResult } from "./zod-internals.ts";

/** What a schema makes of a value, valid or not. Undefined if it throws or has to wait. */
export function parsedNow(schema: Schema, value: unknown): RunResult | undefined {
  try {
    const result = runBounded(schema, value, {});
    if (!(result instanceof Promise)) return result;
    result.catch(() => {});
  } catch {
    // The real check runs the schema again, and reports it.
  }
  return undefined;
}

/** The encoded side of a codec's value. Undefined if it cannot be encoded. */
export function encodedNow(codec: Schema, value: unknown): RunResult | undefined {
  const encoded = runBounded(codec, value, { direction: "backward", async: false });
  return encoded instanceof Promise || encoded.issues.length > 0 ? undefined : encoded;
}

/** Joins two forms of one value, such as the two sides of an intersection made of it. */
export function mergeSides(left: unknown, right: unknown): unknown {
  if (Array.isArray(left) && Array.isArray(right)) {
    return left.map((item, index) => mergeSides(item, right[index]));
  }
  if (!isPlainObject(left) || !isPlainObject(right)) return left === undefined ? right : left;
  return mapValues({ ...left, ...right }, (_, key) =>
    mergeSides(ownValue(left, key), ownValue(right, key)),
  );
}

function objectWriter(
  def: Def & { type: "object" },
  forPart: TranslateFor,
  writeMisfit: Translate,
): Translate {
  const writers = Object.entries(def.shape).map(([key, field]) => [key, forPart(field)] as const);
  // A strict object has `never` for its other keys.
  const writeOther =
    def.catchall && defOf(def.catchall).type !== "never" ? forPart(def.catchall) : undefined;
  return (value) => {
    if (!isObject(value)) return writeMisfit(value);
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

const hasStrictObject = containing(
  (def) => def.type === "object" && !!def.catchall && defOf(def.catchall).type === "never",
);

const refusesKeysOf = (option: Schema, value: unknown): boolean =>
  hasStrictObject(option) &&
  !!parsedNow(option, value)?.issues.some(({ code }) => code === "unrecognized_keys");

/** Once trimmed, a value may fit a strict object that it was not meant for. So those come last. */
export function optionsFor({ options }: Def & { type: "union" }, value: unknown): Schema[] {
  const refusing = options.filter((option) => refusesKeysOf(option, value));
  return [...options.filter((option) => !refusing.includes(option)), ...refusing];
}

/** The schema of a pipe's input: its first stage, unless that only hands the value on. */
const inputStageOf = (def: Def & { type: "pipe" }): Schema =>
  !def.reverseTransform && ["transform", "unknown", "any"].includes(defOf(def.in).type)
    ? def.out
    : def.in;

function wrapperWriter(schema: Schema, write: Translate): Translate {
  const def = defOf(schema);
  if (def.type === "default") {
    // The default of a transform is one of its results, which the receiver could not take as input.
    if (hasOneWayPipe(schema)) return (value) => (value === undefined ? value : write(value));
    return (value) => write(value === undefined ? def.defaultValue : value);
  }
  // `.catch()` passes any value, so its result must be sent, and not the value.
  if (def.type === "catch" && !hasPipe(schema)) {
    return (value) => write((parsedNow(schema, value) ?? { value }).value);
  }
  // What an optional or a nullable takes by itself is not for the schema inside it to replace.
  if (def.type === "optional" && !isDefaulted(schema)) {
    return (value) => (value === undefined ? value : write(value));
  }
  return def.type === "nullable" ? (value) => (value === null ? value : write(value)) : write;
}

function writerByType(schema: Schema, forPart: TranslateFor, writeMisfit: Translate): Translate {
  const def = defOf(schema);
  // A set or a map is written as a list, and may be given as one.
  const collection =
    (kind: typeof Set | typeof Map, writeItem: Translate): Translate =>
    (value) =>
      value instanceof kind || Array.isArray(value)
        ? [...value].map(writeItem)
        : writeMisfit(value);

  switch (def.type) {
    case "date":
      return (value) => (value instanceof Date && value.toJSON()) || writeMisfit(value);
    case "bigint":
    case "literal":
      return (value) => (typeof value === "bigint" ? String(value) : writeMisfit(value));
    case "set":
      return collection(Set, forPart(def.valueType));
    case "map":
      return collection(Map, (pair) =>
        isPair(pair)
          ? [forPart(def.keyType)(pair[0]), forPart(def.valueType)(pair[1])]
          : writeMisfit(pair),
      );
    case "array":
    case "tuple": {
      const write = translateList(def, forPart, writeMisfit === unchanged ? unchanged : () => null);
      return (value) => (Array.isArray(value) ? write(value) : writeMisfit(value));
    }
    case "object":
      return objectWriter(def, forPart, writeMisfit);
    case "record":
      return (value) =>
        util.isPlainObject(value) ? mapValues(value, forPart(def.valueType)) : writeMisfit(value);
    case "union":
      return translateUnion(def, forPart, reader, (value) => optionsFor(def, value));
    case "intersection":
      return oncePerValue((value) =>
        mergeSides(forPart(def.left)(value), forPart(def.right)(value)),
      );
    case "pipe": {
      const write = forPart(inputStageOf(def));
      if (!def.reverseTransform) return write;
      return (value) => write((encodedNow(schema, value) ?? { value }).value);
    }
  }

  const inner = wrapped(schema);
  if (inner) return wrapperWriter(schema, forPart(inner));
  return saysNothingOfInput(schema) || def.type === "file" ? unchanged : writeMisfit;
}

/** Writes one level of a schema. `writeMisfit` serves for a value of another type than it takes. */
export function writeLevel(
  schema: Schema,
  forPart: TranslateFor,
  writeMisfit: Translate,
): Translate {
  const def = defOf(schema);
  const write = writerByType(schema, forPart, writeMisfit);
  // `z.coerce` passes any value, so its result must be sent.
  if (!("coerce" in def && def.coerce)) return write;
  return (value) => write((parsedNow(schema, value) ?? { value }).value);
}

/** Leaves alone what it does not recognise, for the schema to convert or refuse. */
export const writer: TranslateFor = builtOnFirstUse((schema) =>
  writeLevel(schema, writer, unchanged),
);
