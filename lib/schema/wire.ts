// Translates between values and the JSON that carries them "on the wire", by their schema: a date
// or a bigint travels as text, a set or a map as an array. A reader goes from JSON to value, and a
// writer the other way. Each is built once for a schema, and skips the parts that need no change.

import { type CheckResult, checkDecoded, checkValueAsync } from "./check-value.ts";
import { andThen, type MaybePromise } from "./maybe-promise.ts";
import { isObject, isPlainObject, mapValues, ownValue } from "./objects.ts";
import { parseBigint, parseDate } from "./scalars.ts";
import {
  containing,
  discriminatorOf,
  layersOf,
  perSchema,
  type Schema,
  wrapped,
} from "./structure.ts";
import { byClosestOption, distanceFrom } from "./value-distance.ts";
import { type Def, defOf, runSchema, tagValuesOf } from "./zod-internals.ts";

/** A reader or a writer. It leaves alone what it does not recognise, for the schema to refuse. */
type Translate = (value: unknown) => unknown;
/** Returns the reader, or the writer, for a schema. */
type TranslateFor = (schema: Schema) => Translate;

const unchanged: Translate = (value) => value;

// Which schemas need translating

/**
 * Whether a schema takes undefined and not null. In a list or on its own, undefined travels as
 * null, so for such a schema null has to be read as undefined.
 */
function nullIsUndefined(schema: Schema): boolean {
  const types = layersOf(schema).map((layer) => defOf(layer).type);
  return (
    !types.includes("nullable") &&
    types.some((type) => ["optional", "void", "undefined"].includes(type))
  );
}

const differsOnWire = (def: Def): boolean =>
  ["date", "bigint", "set", "map", "pipe"].includes(def.type) ||
  (def.type === "literal" && def.values.some((value) => typeof value === "bigint")) ||
  (def.type === "array" && nullIsUndefined(def.element)) ||
  (def.type === "tuple" && def.items.some(nullIsUndefined));

const needsTranslation = containing(differsOnWire);

/** `.catch()` and `z.coerce` pass any value, so their result must be sent, and not the value. */
const replacesValue = (def: Def): boolean =>
  def.type === "catch" || ("coerce" in def && def.coerce === true);

/** Writing also drops the keys that an object does not name, and fills in defaults. */
const needsWriting = containing(
  (def) =>
    differsOnWire(def) || replacesValue(def) || def.type === "object" || def.type === "default",
);

const hasPipe = containing((def) => def.type === "pipe");
/** A codec is a pipe that also runs backwards. Any other pipe, such as a transform, is one-way. */
const hasOneWayPipe = containing((def) => def.type === "pipe" && !def.reverseTransform);

// Both directions

/** The schema that says what a wrapper's value looks like on the wire. */
function wireSchemaOf(wrapper: Schema): Schema | undefined {
  const def = defOf(wrapper);
  // A pipe whose first stage takes anything, as in z.preprocess, is described by its second.
  const takesAnything =
    def.type === "pipe" && ["transform", "unknown", "any"].includes(defOf(def.in).type);
  return takesAnything && !def.reverseTransform ? def.out : wrapped(wrapper);
}

/** Builds each translation on its first use, which ends the descent into a recursive schema. */
function builtOnFirstUse(isNeeded: (schema: Schema) => boolean, build: TranslateFor): TranslateFor {
  return perSchema((schema) => {
    let translate: Translate | undefined;
    if (!isNeeded(schema)) return unchanged;
    return (value) => {
      translate ??= build(schema);
      return translate(value);
    };
  });
}

/** Translates an array, a tuple, a record or a wrapper. `forItem` serves the items of a list. */
function translateContainer(
  schema: Schema,
  forPart: TranslateFor,
  forItem: TranslateFor,
): Translate {
  const def = defOf(schema);
  if (def.type === "array" || def.type === "tuple") {
    const byIndex = def.type === "tuple" ? def.items.map(forItem) : [];
    const restSchema = def.type === "tuple" ? def.rest : def.element;
    const rest = restSchema ? forItem(restSchema) : unchanged;
    return (list) =>
      Array.isArray(list) ? list.map((value, index) => (byIndex[index] ?? rest)(value)) : list;
  }
  if (def.type === "record") {
    return (value) => (isPlainObject(value) ? mapValues(value, forPart(def.valueType)) : value);
  }
  const inner = wireSchemaOf(schema);
  return inner ? forPart(inner) : unchanged;
}

/**
 * Translates by the option of a union that the value belongs to. Without a tag to go by, each
 * option is tried, and `asReceived` turns its translation into what that option would check.
 */
function translateUnion(
  def: Def & { type: "union" },
  forOption: TranslateFor,
  asReceived: TranslateFor,
): Translate {
  const key = discriminatorOf(def);
  return (value) => {
    if (key) {
      const tag = isObject(value) ? value[key] : undefined;
      const tagged = def.options.filter((option) => tagValuesOf(option, key)?.has(tag as string));
      if (tagged.length === 1) return forOption(tagged[0] as Schema)(value);
    }

    return byClosestOption(def.options, (option) => {
      const translated = forOption(option)(value);
      return [translated, distanceFrom(option, asReceived(option)(translated))];
    });
  };
}

// From JSON

function readBigint(json: unknown): unknown {
  if (typeof json === "string") return parseBigint(json) ?? json;
  return Number.isSafeInteger(json) ? BigInt(json as number) : json;
}

const isPair = (value: unknown): value is [unknown, unknown] =>
  Array.isArray(value) && value.length === 2;

/** The reader for an item of a list, or for a whole value, where null may stand for undefined. */
const itemReader: TranslateFor = perSchema((schema) => {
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

const reader: TranslateFor = builtOnFirstUse(needsTranslation, (schema) => {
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
      return translateUnion(def, reader, () => unchanged);
    case "intersection":
      return (json) => reader(def.right)(reader(def.left)(json));
    default:
      return translateContainer(schema, reader, itemReader);
  }
});

// To JSON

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
    if (!isObject(value)) return value;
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

function writerByType(schema: Schema): Translate {
  const def = defOf(schema);
  switch (def.type) {
    case "date":
      return (value) => (value instanceof Date && value.toJSON()) || value;
    case "bigint":
    case "literal":
      return (value) => (typeof value === "bigint" ? String(value) : value);
    case "set":
      return (value) => (value instanceof Set ? [...value].map(writer(def.valueType)) : value);
    case "map": {
      const writeKey = writer(def.keyType);
      const writeValue = writer(def.valueType);
      return (value) =>
        value instanceof Map
          ? [...value].map(([key, item]) => [writeKey(key), writeValue(item)])
          : value;
    }
    case "object":
      return objectWriter(def);
    case "union":
      return translateUnion(def, writer, reader);
    case "intersection":
      return (value) => mergeSides(writer(def.left)(value), writer(def.right)(value));
  }

  const write = translateContainer(schema, writer, writer);
  // The default of a transform is one of its results, which the receiver could not take as input.
  if (def.type === "default" && !hasOneWayPipe(schema)) {
    return (value) => write(value === undefined ? def.defaultValue : value);
  }
  if (def.type !== "pipe" || !def.reverseTransform) return write;

  // A codec sends its encoded side. A value that it cannot encode is left as it is.
  return (value) => {
    const encoded = runSchema(schema, value, { direction: "backward", async: false });
    return write(encoded instanceof Promise || encoded.issues.length > 0 ? value : encoded.value);
  };
}

const writer: TranslateFor = builtOnFirstUse(needsWriting, (schema) => {
  const write = writerByType(schema);
  if (!replacesValue(defOf(schema)) || hasPipe(schema)) return write;
  return (value) => {
    const parsed = runSchema(schema, value, { async: false });
    return write(parsed instanceof Promise ? value : parsed.value);
  };
});

/** Turns parsed JSON into what the schema takes, ready for `checkValue`. The JSON is unchanged. */
export const fromWire = (schema: Schema, json: unknown): unknown => itemReader(schema)(json);

/**
 * Turns a value into data for `JSON.stringify`, without the fields that the schema does not name,
 * and without checking it. A codec is run backwards. A one-way transform is left for the receiver.
 */
export const toWire = (schema: Schema, value: unknown): unknown => writer(schema)(value);

/**
 * Checks a value that is about to be sent, and returns its {@link toWire} form. Returns a promise
 * only if an async rule or a transform ran.
 */
export function checkToWire(schema: Schema, value: unknown): MaybePromise<CheckResult<unknown>> {
  if (!needsTranslation(schema)) return checkValueAsync(schema, value);
  if (!hasPipe(schema)) {
    return andThen(checkValueAsync(schema, value), (result) =>
      result.ok ? { ok: true, value: toWire(schema, result.value) } : result,
    );
  }

  // Parsing would change the value, so what is checked is what the receiver will get.
  const json = toWire(schema, value);
  return andThen(checkValueAsync(schema, fromWire(schema, json)), (received) => {
    if (received.ok) return { ok: true, value: json };
    if (hasOneWayPipe(schema)) return received;
    // The sender holds a codec's decoded side, so problems with that side say more.
    return andThen(checkDecoded(schema, value), (decoded) => (decoded.ok ? received : decoded));
  });
}
