// Turns the flat fields of a form or a query string into the nested, typed value that a schema
// takes. The schema is walked from the top, and each part is handed the fields named after it.

import { hasAttachment, isAttachmentSchema, isFileField } from "./attachment-note.ts";
import {
  coerceText,
  isNested,
  matchValue,
  readScalar,
  refuseNul,
  scalarTypes,
} from "./coerce-text.ts";
import { BothyError } from "./error.ts";
import {
  groupFields,
  isBlank,
  listItems,
  type SubmittedField,
  type SubmittedValue,
} from "./field-names.ts";
import { asksToRemove, mergeFileIntents, noteFileIntent } from "./file-intents.ts";
import { isObject, isPlainObject, ownValue } from "./objects.ts";
import { noteSentIndexes } from "./sent-indexes.ts";
import {
  discriminatorOf,
  facetsOf,
  layersOf,
  perSchema,
  type Schema,
  unwrap,
} from "./structure.ts";
import { byMeantOption, distanceFrom, issuesIn } from "./value-distance.ts";
import { type Def, defOf, listedValuesOf, tagValuesOf } from "./zod-internals.ts";

const mostLevels = 32;
/** Each option of a union reads the fields again, so nested unions could multiply without end. */
const mostReadsPerField = 500;
/** Counted on top of the fields that were sent, so that a short form has reads to spare. */
const spareFields = 10;
const spareCharacters = 100_000;
const longestNameShown = 80;

/** The state of reading one form or query string. */
interface FormReading {
  source: "form" | "query";
  readsLeft: number;
  /** The same limit by size, or a thousand short fields would pay for the reads of one huge one. */
  charactersLeft: number;
}

const takesNull = (schema: Schema): boolean =>
  ["nullable", "null"].includes(defOf(schema).type) || listedValuesOf(schema)?.has(null) === true;

/** Whether a null gets through a schema's layers. A pipe hands it on to its second half. */
function letsNullThrough(schema: Schema): boolean {
  for (const layer of layersOf(schema)) {
    const def = defOf(layer);
    if (def.type === "nullable") return true;
    if (def.type !== "pipe" || ["transform", "any", "unknown"].includes(defOf(def.out).type)) {
      continue;
    }
    if (!letsNullThrough(def.out)) return false;
  }
  return facetsOf(unwrap(schema)).some(takesNull);
}

/** How a schema takes a field that is blank or absent. */
const emptinessOf = perSchema((schema) => {
  const types = layersOf(schema).map((layer) => defOf(layer).type);
  // A "nonoptional" cancels the optionals and defaults inside it.
  const wrappers = types.includes("nonoptional")
    ? types.slice(0, types.indexOf("nonoptional"))
    : types;
  const inner = unwrap(schema);
  const { type } = defOf(inner);
  const checkbox =
    type === "boolean" || (type === "literal" && listedValuesOf(inner)?.has(true) === true);
  const facets = [...layersOf(schema), ...(type === "union" ? facetsOf(inner) : [])];
  const isFile = isFileField(schema) || facets.some((facet) => defOf(facet).type === "file");
  const hasOptionalOption =
    type === "union" &&
    !types.includes("nonoptional") &&
    facetsOf(inner).some((facet) => ["optional", "undefined"].includes(defOf(facet).type));
  const mayBeLeftOut = wrappers.includes("optional") || hasOptionalOption;
  return {
    optional: wrappers.includes("optional"),
    defaulted: wrappers.includes("default") || wrappers.includes("prefault"),
    nullable: types.includes("nullable"),
    /** A file input cannot show the stored file, so an empty one does not ask to remove that. */
    clearable: mayBeLeftOut && !isFile && letsNullThrough(schema),
    checkbox,
    /** Whether a browser sends no field at all when the person has chosen nothing. */
    unsentWhenEmpty: checkbox || type === "array" || type === "set",
  };
});

const charactersIn = (fields: SubmittedField[]): number =>
  fields.reduce(
    (sum, { name, value }) => sum + name.length + (typeof value === "string" ? value.length : 0),
    0,
  );

/** Whether any of the fields is meant for a part further down. */
const namesParts = (fields: SubmittedField[]): boolean => fields.some(({ name }) => name !== "");

/** Reads the fields, usually just one, that were sent for a schema without parts. */
function readSingleValue(schema: Schema, fields: SubmittedField[]): unknown {
  const distinct = new Set(fields.filter((field) => !isBlank(field)).map((field) => field.value));
  const values = [...distinct].map((value) =>
    typeof value === "string" ? readScalar(schema, value) : value,
  );

  // A hidden field with the name of a checkbox holds the value for when the box is not ticked.
  if (emptinessOf(schema).checkbox) return values.includes(true) || (values.at(-1) ?? false);

  // Of several values, an enum takes the last. Any other schema gets them all, and refuses them.
  if (values.length > 0) {
    return values.length === 1 || listedValuesOf(schema) ? values.at(-1) : values;
  }

  const { type } = defOf(schema);
  const takesEmptyText =
    listedValuesOf(schema)?.has("") ?? (type === "string" || !scalarTypes.includes(type));
  return takesEmptyText && fields.some((field) => field.value === "") ? "" : undefined;
}

/** What a field for attachments holds once it has been emptied. */
function withoutFiles(schema: Schema): unknown {
  const { type } = defOf(unwrap(schema));
  if (type === "array") return [];
  if (type === "set") return new Set();
  return letsNullThrough(schema) ? null : undefined;
}

/** Reads fields by their names alone, where there is no schema or the names do not fit it. */
function readUntyped(fields: SubmittedField[], reading: FormReading, depth: number): unknown {
  if (namesParts(fields)) {
    return Object.fromEntries(
      [...groupFields(fields)].map(([key, group]) => [
        key,
        readFields(undefined, group, reading, depth + 1),
      ]),
    );
  }
  return fields.length > 1 ? fields.map((field) => field.value) : fields[0]?.value;
}

function readObject(
  def: Pick<Def & { type: "object" }, "shape" | "catchall">,
  fields: SubmittedField[],
  reading: FormReading,
  depth: number,
): object {
  const groups = groupFields(fields, (name) => Object.hasOwn(def.shape, name));
  const keys = new Set([...Object.keys(def.shape), ...(def.catchall ? groups.keys() : [])]);

  const object: Record<string, unknown> = {};
  for (const key of keys) {
    const schema = ownValue(def.shape, key) ?? def.catchall;
    const value = readFields(schema, groups.get(key) ?? [], reading, depth + 1);
    if (value !== undefined || groups.has(key)) object[key] = value;
    if (schema && isFileField(schema)) noteFileIntent(object, key, groups.get(key) ?? []);
  }
  return object;
}

/**
 * Reads a form that begins with a transform, as under `z.preprocess`. The transform gets the texts
 * as they were sent, but it could not tell what an empty file input or "remove" means.
 */
function readBeforeTransform(
  schema: Schema,
  fields: SubmittedField[],
  reading: FormReading,
): unknown {
  const untyped = readUntyped(fields, reading, 0);
  if (!hasAttachment(schema)) return untyped;

  const shape = Object.fromEntries(
    facetsOf(schema)
      .map(defOf)
      .flatMap((def) => (def.type === "object" ? Object.entries(def.shape) : []))
      .filter(([, field]) => hasAttachment(field)),
  );
  return mergeFileIntents(Object(untyped), readObject({ shape }, fields, reading, 0));
}

function readRecordOrMap(
  def: Def & { type: "record" | "map" },
  fields: SubmittedField[],
  reading: FormReading,
  depth: number,
): unknown {
  // Where the values have no parts, a dot or a bracket in a name belongs to the key.
  const groups = groupFields(fields, () => !isNested(def.valueType));
  const requiredKeys =
    def.type === "record" && !def.partial ? [...(listedValuesOf(def.keyType) ?? [])] : [];
  const keys = new Set([...requiredKeys.map(String), ...groups.keys()]);

  const pairs = [...keys].map(
    (key) => [key, readFields(def.valueType, groups.get(key) ?? [], reading, depth + 1)] as const,
  );
  if (def.type === "record") return Object.fromEntries(pairs);
  return new Map(pairs.map(([key, value]) => [coerceText(def.keyType, key), value]));
}

function readList(
  def: Def & { type: "array" | "set" | "tuple" },
  fields: SubmittedField[],
  reading: FormReading,
  depth: number,
): unknown {
  const items = listItems(fields, def.type === "tuple" ? def.items.length : 0);
  if (!items) return readUntyped(fields, reading, depth);

  const values = items.map(([, item], index) =>
    readFields(itemSchemaAt(def, index), item, reading, depth + 1),
  );
  noteSentIndexes(
    values,
    items.map(([sentIndex]) => sentIndex),
  );
  return def.type === "set" ? new Set(values) : values;
}

function itemSchemaAt(
  def: Def & { type: "array" | "set" | "tuple" },
  index: number,
): Schema | undefined {
  if (def.type === "tuple") return def.items[index] ?? def.rest ?? undefined;
  return def.type === "array" ? def.element : def.valueType;
}

/** Whether an option of a discriminated union can be the one that the field `key` chose. */
function takesTag(option: Schema, key: string, tag: SubmittedValue | undefined): boolean {
  const tags = tagValuesOf(option, key);
  if (!tags) return true;
  return typeof tag === "string" ? matchValue(tags, tag) !== undefined : tags.has(undefined);
}

/** Adds to one reading of the fields those that were sent and that only another reading has. */
function addSentFields(value: unknown, other: unknown, fields: SubmittedField[]): void {
  if (Array.isArray(value) && Array.isArray(other)) {
    for (const [index, [, item]] of (listItems(fields, 0) ?? []).entries()) {
      addSentFields(value[index], other[index], item);
    }
  } else if (isPlainObject(value) && isPlainObject(other) && value !== other) {
    for (const [key, group] of groupFields(fields, (name) => Object.hasOwn(other, name))) {
      if (Object.hasOwn(value, key)) addSentFields(value[key], ownValue(other, key), group);
      else if (Object.hasOwn(other, key)) value[key] = other[key];
    }
  }
}

function readUnion(
  union: Schema,
  fields: SubmittedField[],
  reading: FormReading,
  depth: number,
): unknown {
  const def = defOf(union) as Def & { type: "union" };
  const key = discriminatorOf(def);
  let options = def.options;
  if (key !== undefined) {
    const tag = groupFields(fields).get(key)?.at(-1)?.value;
    options = options.filter((option) => takesTag(option, key, tag));
    // The tag alone is enough for the schema to say that it names no option.
    if (options.length === 0) return { [key]: tag || undefined };
  } else if (fields.length === 0 && depth > 0) {
    // Nothing was sent: an unticked checkbox or a null, if the union takes either.
    return [false, null].find((empty) => distanceFrom(union, empty) === 0);
  }

  if (options.length === 1) return readFields(options[0], fields, reading, depth);
  return byMeantOption(
    options,
    (option) => {
      const value = readFields(option, fields, reading, depth);
      return [value, issuesIn(option, value)];
    },
    // Without the field that it refused, another option might accept what the closest one read.
    (closest, all) => {
      for (const other of all) addSentFields(closest, other, fields);
      return closest;
    },
  );
}

/** Reads the fields that were sent for one part of a schema. `depth` is 0 for the whole form. */
function readFields(
  schema: Schema | undefined,
  fields: SubmittedField[],
  reading: FormReading,
  depth: number,
): unknown {
  reading.readsLeft -= fields.length;
  reading.charactersLeft -= charactersIn(fields);
  if (depth > mostLevels || reading.readsLeft < 0 || reading.charactersLeft < 0) {
    const message = `The fields are nested too deeply. Use at most ${mostLevels} levels.`;
    throw new BothyError("E_FIELDS_TOO_DEEP", message, { status: 400 });
  }
  if (schema === undefined) return readUntyped(fields, reading, depth);

  if (depth > 0 && asksToRemove(fields) && isFileField(schema)) return withoutFiles(schema);
  if (depth > 0 && fields.every(isBlank)) {
    const { optional, defaulted, nullable, clearable, unsentWhenEmpty } = emptinessOf(schema);
    // Left out, a field would keep its stored value, and nothing could ever empty it.
    const wasEmptied = reading.source === "form" && fields.length > 0;
    if (clearable && wasEmptied) return null;

    const choseNothing = unsentWhenEmpty && reading.source === "form";
    const isLeftOut = defaulted ? !choseNothing : optional;
    if (isLeftOut) return undefined;
    if (nullable) return null;
  }

  const inner = unwrap(schema);
  const def = defOf(inner);
  if (isAttachmentSchema(inner)) {
    return readUntyped(
      fields.filter((field) => !isBlank(field)),
      reading,
      depth,
    );
  }
  switch (def.type) {
    case "object":
      return readObject(def, fields, reading, depth);
    case "record":
    case "map":
      return readRecordOrMap(def, fields, reading, depth);
    case "array":
    case "set":
    case "tuple":
      return readList(def, fields, reading, depth);
    case "intersection": {
      const left = readFields(def.left, fields, reading, depth);
      const right = readFields(def.right, fields, reading, depth);
      return isObject(left) && isObject(right) ? mergeFileIntents(left, right) : left;
    }
    case "union":
      return readUnion(inner, fields, reading, depth);
    default:
      if (depth === 0) return readBeforeTransform(schema, fields, reading);
      return namesParts(fields)
        ? readUntyped(fields, reading, depth)
        : readSingleValue(inner, fields);
  }
}

/**
 * Turns the fields of a form or a query string into what the schema takes. Text that does not fit
 * is left for the schema to refuse. In a form, an absent checkbox or list is false or empty even if
 * it has a default, because that is how a browser says so; in a query it takes the default.
 */
export function coerceFields(
  schema: Schema,
  entries: Iterable<readonly [string, SubmittedValue]>,
  source: FormReading["source"] = "form",
): unknown {
  const fields: SubmittedField[] = [];
  for (const [name, value] of entries) {
    const text = typeof value === "string" ? value : value.name;
    refuseNul(name + text, () => `The field ${JSON.stringify(name.slice(0, longestNameShown))}`);
    fields.push({
      name: name.endsWith("[]") ? name.slice(0, -"[]".length) : name,
      value: typeof value === "string" ? value.replace(/\r\n?/g, "\n") : value,
    });
  }

  const readsLeft = (fields.length + spareFields) * mostReadsPerField;
  const charactersLeft = (charactersIn(fields) + spareCharacters) * mostReadsPerField;
  return readFields(schema, fields, { source, readsLeft, charactersLeft }, 0) ?? {};
}

/**
 * Turns texts by name, such as a row of a CSV file, into what a schema takes, by the rules for a
 * query string.
 *
 * @example schema.safeParse(coerce(schema, { cents: "12", paidAt: "2030-01-31" }))
 */
export const coerce = (schema: Schema, texts: Record<string, string>): unknown =>
  coerceFields(schema, Object.entries(texts), "query");
