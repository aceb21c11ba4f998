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
import { closest, distanceFrom } from "./value-distance.ts";
import { type Def, defOf } from "./zod-internals.ts";

/** A translation leaves alone what it does not recognise, for the schema to refuse. */
type Translate = (value: unknown) => unknown;
type Translator = (schema: Schema) => Translate;

const same: Translate = (value) => value;

/** Whether a schema takes undefined and not null. JSON has only null for undefined in a list or on its own. */
function nullIsUndefined(schema: Schema): boolean {
  const types = layersOf(schema).map((layer) => defOf(layer).type);
  return (
    !types.includes("nullable") &&
    types.some((type) => ["optional", "void", "undefined"].includes(type))
  );
}

const isTranslated = (def: Def): boolean =>
  ["date", "bigint", "set", "map", "pipe"].includes(def.type) ||
  (def.type === "literal" && def.values.some((value) => typeof value === "bigint")) ||
  (def.type === "array" && nullIsUndefined(def.element)) ||
  (def.type === "tuple" && def.items.some(nullIsUndefined));

const needsTranslation = containing(isTranslated);
/** These pass any value, so what is sent must be their result and not the value itself. */
const replacesValue = (def: Def): boolean =>
  def.type === "catch" || ("coerce" in def && def.coerce === true);
const needsWriting = containing(
  (def) => isTranslated(def) || replacesValue(def) || ["object", "default"].includes(def.type),
);
const hasPipe = containing((def) => def.type === "pipe");
const hasOneWayPipe = containing((def) => def.type === "pipe" && !def.reverseTransform);

/** The schema that says what a wrapper's value looks like on the wire. */
function onWire(schema: Schema): Schema | undefined {
  const def = defOf(schema);
  const shapeless =
    def.type === "pipe" && ["transform", "unknown", "any"].includes(defOf(def.in).type);
  return shapeless && !def.reverseTransform ? def.out : wrapped(schema);
}

/** Compiles on first use, which is what ends the descent into a recursive schema. */
function translator(isNeeded: (schema: Schema) => boolean, compile: Translator): Translator {
  return perSchema((schema) => {
    let translate: Translate | undefined;
    if (!isNeeded(schema)) return same;
    return (value) => {
      translate ??= compile(schema);
      return translate(value);
    };
  });
}

/** Arrays, tuples, records and wrappers, which are walked in the same way in both directions. */
function container(schema: Schema, part: Translator, item: Translator): Translate {
  const def = defOf(schema);
  if (def.type === "array" || def.type === "tuple") {
    const first = def.type === "tuple" ? def.items.map(item) : [];
    const restSchema = def.type === "tuple" ? def.rest : def.element;
    const rest = restSchema ? item(restSchema) : same;
    return (list) =>
      Array.isArray(list) ? list.map((value, index) => (first[index] ?? rest)(value)) : list;
  }
  if (def.type === "record")
    return (value) => (isPlainObject(value) ? mapValues(value, part(def.valueType)) : value);
  const inner = onWire(schema);
  return inner ? part(inner) : same;
}

/** Translates by the option of a union that the value belongs to. `received` gives what that option would check. */
function union(def: Def & { type: "union" }, part: Translator, received: Translator): Translate {
  const key = discriminatorOf(def);
  return (value) => {
    const tag = key !== undefined && isObject(value) ? value[key] : undefined;
    const tagged = def.options.filter(
      (option) => key && option._zod.propValues?.[key]?.has(tag as string),
    );
    if (tagged.length === 1) return part(tagged[0] as Schema)(value);
    return closest(def.options, (option) => {
      const translated = part(option)(value);
      return [translated, distanceFrom(option, received(option)(translated))];
    });
  };
}

function readBigint(json: unknown): unknown {
  if (typeof json === "string") return parseBigint(json) ?? json;
  return Number.isSafeInteger(json) ? BigInt(json as number) : json;
}

const isPair = (value: unknown): value is [unknown, unknown] =>
  Array.isArray(value) && value.length === 2;

const itemReader: Translator = perSchema((schema) => {
  const read = reader(schema);
  return nullIsUndefined(schema) ? (json) => read(json ?? undefined) : read;
});

const reader: Translator = translator(needsTranslation, (schema) => {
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
      const [key, value] = [itemReader(def.keyType), itemReader(def.valueType)];
      return (json) =>
        Array.isArray(json) && json.every(isPair)
          ? new Map(json.map(([k, v]) => [key(k), value(v)]))
          : json;
    }
    case "object": {
      const fields = Object.entries(def.shape).filter(([, field]) => needsTranslation(field));
      const readers = fields.map(([key, field]) => [key, reader(field)] as const);
      const rest = def.catchall ? reader(def.catchall) : same;
      return (json) => {
        if (!isObject(json)) return json;
        const object =
          rest === same
            ? { ...json }
            : mapValues(json, (v, key) => (ownValue(def.shape, key) ? v : rest(v)));
        for (const [key, read] of readers)
          if (Object.hasOwn(json, key)) object[key] = read(json[key]);
        return object;
      };
    }
    case "union":
      return union(def, reader, () => same);
    case "intersection":
      return (json) => reader(def.right)(reader(def.left)(json));
    default:
      return container(schema, reader, itemReader);
  }
});

/** Joins what the two sides of an intersection made of one value. */
function merge(left: unknown, right: unknown): unknown {
  if (Array.isArray(left) && Array.isArray(right))
    return left.map((item, index) => merge(item, right[index]));
  if (!isPlainObject(left) || !isPlainObject(right)) return left === undefined ? right : left;
  return mapValues({ ...left, ...right }, (_, key) =>
    merge(ownValue(left, key), ownValue(right, key)),
  );
}

function objectWriter(def: Def & { type: "object" }): Translate {
  const writers = Object.entries(def.shape).map(([key, field]) => [key, writer(field)] as const);
  const rest =
    def.catchall && defOf(def.catchall).type !== "never" ? writer(def.catchall) : undefined;
  return (value) => {
    if (!isObject(value)) return value;
    const json: Record<string, unknown> = {};
    for (const [key, write] of writers) {
      const written = write(value[key]);
      if (written !== undefined) json[key] = written;
    }
    if (!rest) return json;
    for (const key of Object.keys(value)) {
      if (key !== "__proto__" && !Object.hasOwn(def.shape, key) && value[key] !== undefined)
        json[key] = rest(value[key]);
    }
    return json;
  };
}

function plainWriter(schema: Schema): Translate {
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
      const [key, item] = [writer(def.keyType), writer(def.valueType)];
      return (value) =>
        value instanceof Map ? [...value].map(([k, v]) => [key(k), item(v)]) : value;
    }
    case "object":
      return objectWriter(def);
    case "union":
      return union(def, writer, reader);
    case "intersection":
      return (value) => merge(writer(def.left)(value), writer(def.right)(value));
  }
  const write = container(schema, writer, writer);
  // The default of a transform is a result of it, which the receiver could not take as input.
  if (def.type === "default" && !hasOneWayPipe(schema)) {
    return (value) => write(value === undefined ? def.defaultValue : value);
  }
  if (def.type !== "pipe" || !def.reverseTransform) return write;
  return (value) => {
    const encoded = schema._zod.run({ value, issues: [] }, { direction: "backward", async: false });
    return write(encoded instanceof Promise || encoded.issues.length > 0 ? value : encoded.value);
  };
}

const writer: Translator = translator(needsWriting, (schema) => {
  const write = plainWriter(schema);
  if (!replacesValue(defOf(schema)) || hasPipe(schema)) return write;
  return (value) => {
    const parsed = schema._zod.run({ value, issues: [] }, { async: false });
    return write(parsed instanceof Promise ? value : parsed.value);
  };
});

/** Turns parsed JSON into what the schema takes, ready for `check`. The JSON is not changed. */
export const fromWire = (schema: Schema, json: unknown): unknown => itemReader(schema)(json);

/**
 * Turns a value into data for `JSON.stringify`, without the fields that the schema does not name, and without
 * checking it. A codec is run backwards. A one-way transform is left for the receiver to run.
 */
export const toWire = (schema: Schema, value: unknown): unknown => writer(schema)(value);

/** Checks a value that is about to be sent, and gives its {@link toWire} form. A promise only as for `checkValueAsync`. */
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
    return andThen(checkDecoded(schema, value), (decoded) => (decoded.ok ? received : decoded));
  });
}
