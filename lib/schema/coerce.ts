import type * as z from "zod/v4/core";
import { BothyError } from "./error.ts";
import { type Field, groupFields, isBlank, listItems } from "./field-names.ts";
import { isObject, ownValue } from "./objects.ts";
import { parseBigint, parseBoolean, parseDate, parseNumber } from "./scalars.ts";
import { discriminatorOf, layersOf, perSchema, type Schema, unwrap } from "./structure.ts";
import { closest, distanceFrom } from "./value-distance.ts";
import { defOf } from "./zod-internals.ts";

const deepest = 32;
/** Each option of a union reads the fields again, so nested unions could multiply the work without end. */
const mostReadsPerField = 500;

function refuseNul(text: string, subject: () => string): void {
  if (!text.includes("\0")) return;
  throw new BothyError("E_TEXT_INVALID", `${subject()} holds a NUL character. Remove it.`, {
    status: 400,
  });
}

/** What a time or datetime-local input leaves off: it sends no zone, and no seconds when they are zero. */
const timeEndings = ["", ":00", ".000", ":00.000"].flatMap((seconds) => [seconds, `${seconds}Z`]);

function completeTime({ format, pattern }: Partial<z.$ZodStringFormatDef>, text: string): string {
  if (format !== "datetime" && format !== "time") return text;
  return text + (timeEndings.find((ending) => pattern?.test(text + ending)) ?? "");
}

function matchValue(values: z.util.PrimitiveSet, text: string): unknown {
  if (values.has(text)) return text;
  return [
    parseNumber(text),
    parseBigint(text),
    parseBoolean(text),
    text === "null" ? null : undefined,
  ].find((value) => value !== undefined && values.has(value));
}

function readScalar(schema: Schema, text: string): unknown {
  const def = defOf(schema);
  // Given the text, z.coerce would go on to guess at "0x10" or "01/02/2024".
  const unread = "coerce" in def && def.coerce ? Number.NaN : text;
  switch (def.type) {
    case "string":
      return completeTime(def, text);
    case "number":
      return parseNumber(text.trim()) ?? unread;
    case "bigint":
      return parseBigint(text.trim()) ?? unread;
    case "boolean":
      return parseBoolean(text.trim()) ?? text;
    case "date":
      return parseDate(text.trim()) ?? unread;
    default: {
      const value = schema._zod.values && matchValue(schema._zod.values, text);
      return value === undefined ? text : value;
    }
  }
}

const withDistance = (option: Schema, value: unknown): [unknown, number] => [
  value,
  distanceFrom(option, value),
];

/**
 * Turns one piece of text (a setting, a path parameter, a header) into what the schema takes. A list is split at
 * commas. Text that does not fit is left for the schema to refuse.
 */
export function coerceText(schema: Schema, text: string): unknown {
  refuseNul(text, () => "The text");
  const def = defOf(unwrap(schema));
  if (def.type === "union")
    return closest(def.options, (option) => withDistance(option, coerceText(option, text)));
  if (def.type !== "array" && def.type !== "set") return readScalar(unwrap(schema), text);
  const item = def.type === "array" ? def.element : def.valueType;
  const parts = text.split(",").map((part) => part.trim());
  const items = parts
    .filter(Boolean)
    .map((part) => (isNested(item) ? part : coerceText(item, part)));
  return def.type === "set" ? new Set(items) : items;
}

const scalarTypes = [
  "string",
  "number",
  "bigint",
  "boolean",
  "date",
  "enum",
  "literal",
  "null",
  "undefined",
  "file",
];

function isNested(schema: Schema): boolean {
  const def = defOf(unwrap(schema));
  return def.type === "union" ? def.options.some(isNested) : !scalarTypes.includes(def.type);
}

/** How a schema takes a field that is blank or absent. */
const emptinessOf = perSchema((schema) => {
  const types = layersOf(schema).map((layer) => defOf(layer).type);
  const wrappers = types.includes("nonoptional")
    ? types.slice(0, types.indexOf("nonoptional"))
    : types;
  const { type } = defOf(unwrap(schema));
  const checkbox =
    type === "boolean" || (type === "literal" && unwrap(schema)._zod.values?.has(true) === true);
  return {
    optional: wrappers.includes("optional"),
    defaulted: wrappers.includes("default") || wrappers.includes("prefault"),
    nullable: types.includes("nullable"),
    checkbox,
    /** A browser sends nothing for these when the person has chosen nothing. */
    silent: checkbox || type === "array" || type === "set",
  };
});

interface Reading {
  source: "form" | "query";
  readsLeft: number;
}

function readValues(schema: Schema, fields: Field[]): unknown {
  const { type } = defOf(schema);
  const given = [...new Set(fields.filter((field) => !isBlank(field)).map((field) => field.value))];
  const values = given.map((value) =>
    typeof value === "string" ? readScalar(schema, value) : value,
  );
  // A hidden field before or after a checkbox of the same name gives the value for when it is not ticked.
  if (emptinessOf(schema).checkbox) return values.includes(true) || (values.at(-1) ?? false);
  if (values.length > 0) return values.length === 1 || schema._zod.values ? values.at(-1) : values;
  const takesEmpty =
    schema._zod.values?.has("") ?? (type === "string" || !scalarTypes.includes(type));
  return takesEmpty && fields.some((field) => field.value === "") ? "" : undefined;
}

function read(
  outer: Schema | undefined,
  fields: Field[],
  reading: Reading,
  depth: number,
): unknown {
  reading.readsLeft -= fields.length;
  if (depth > deepest || reading.readsLeft < 0) {
    const message = `The fields are nested too deeply. Use at most ${deepest} levels.`;
    throw new BothyError("E_FIELDS_TOO_DEEP", message, { status: 400 });
  }
  const below = (part: Schema | undefined, group: Field[] = []) =>
    read(part, group, reading, depth + 1);
  const untyped = (): unknown => {
    if (fields.some((field) => field.name !== "")) {
      return Object.fromEntries(
        [...groupFields(fields)].map(([key, group]) => [key, below(undefined, group)]),
      );
    }
    return fields.length > 1 ? fields.map((field) => field.value) : fields[0]?.value;
  };
  if (outer === undefined) return untyped();

  if (depth > 0 && fields.every(isBlank)) {
    const { optional, defaulted, nullable, silent } = emptinessOf(outer);
    if (defaulted ? !(silent && reading.source === "form") : optional) return undefined;
    if (nullable) return null;
  }
  const schema = unwrap(outer);
  const def = defOf(schema);
  switch (def.type) {
    case "object": {
      const groups = groupFields(fields, (name) => Object.hasOwn(def.shape, name));
      const object: Record<string, unknown> = {};
      for (const key of new Set([
        ...Object.keys(def.shape),
        ...(def.catchall ? groups.keys() : []),
      ])) {
        const value = below(ownValue(def.shape, key) ?? def.catchall, groups.get(key));
        if (value !== undefined || groups.has(key)) object[key] = value;
      }
      return object;
    }
    case "record":
    case "map": {
      const groups = groupFields(fields, () => !isNested(def.valueType));
      const required = def.type === "record" && !def.partial ? (def.keyType._zod.values ?? []) : [];
      const keys = [...new Set([...[...required].map(String), ...groups.keys()])];
      const pairs = keys.map((key) => [key, below(def.valueType, groups.get(key))] as const);
      if (def.type === "record") return Object.fromEntries(pairs);
      return new Map(pairs.map(([key, value]) => [coerceText(def.keyType, key), value]));
    }
    case "array":
      return listItems(fields)?.map((item) => below(def.element, item)) ?? untyped();
    case "set": {
      const items = listItems(fields)?.map((item) => below(def.valueType, item));
      return items ? new Set(items) : untyped();
    }
    case "tuple": {
      const items = listItems(fields, def.items.length);
      return (
        items?.map((item, index) => below(def.items[index] ?? def.rest ?? undefined, item)) ??
        untyped()
      );
    }
    case "intersection": {
      const [left, right] = [def.left, def.right].map((side) => read(side, fields, reading, depth));
      return isObject(left) && isObject(right) ? { ...left, ...right } : left;
    }
    case "union": {
      const key = discriminatorOf(def);
      if (key === undefined && fields.length === 0 && depth > 0) {
        return [false, null].find((empty) => distanceFrom(schema, empty) === 0);
      }
      const tag = key === undefined ? undefined : groupFields(fields).get(key)?.at(-1)?.value;
      const tagged = def.options.filter((option) => {
        const tags = key === undefined ? undefined : option._zod.propValues?.[key];
        return (
          !tags ||
          (typeof tag === "string" ? matchValue(tags, tag) !== undefined : tags.has(undefined))
        );
      });
      if (key !== undefined && tagged.length === 0) return { [key]: tag || undefined };
      if (tagged.length === 1) return read(tagged[0], fields, reading, depth);
      return closest(tagged, (option) =>
        withDistance(option, read(option, fields, reading, depth)),
      );
    }
    default:
      return depth === 0 || fields.some((field) => field.name !== "")
        ? untyped()
        : readValues(schema, fields);
  }
}

/**
 * Turns the fields of a form or a query string into what the schema takes. Text that does not fit is left for the
 * schema to refuse. In a form, an absent checkbox or list is false or empty even if it has a default, because that is
 * how a browser says so; in a query it takes the default.
 */
export function coerceFields(
  schema: Schema,
  entries: Iterable<readonly [string, string | File]>,
  source: Reading["source"] = "form",
): unknown {
  const fields: Field[] = [];
  for (const [name, value] of entries) {
    const text = typeof value === "string" ? value : value.name;
    refuseNul(name + text, () => `The field ${JSON.stringify(name.slice(0, 80))}`);
    fields.push({
      name: name.endsWith("[]") ? name.slice(0, -2) : name,
      value: typeof value === "string" ? value.replace(/\r\n?/g, "\n") : value,
    });
  }
  return (
    read(schema, fields, { source, readsLeft: (fields.length + 10) * mostReadsPerField }, 0) ?? {}
  );
}

/**
 * Turns texts by name, such as a row of a CSV file, into what a schema takes, by the rules for a query string.
 *
 * @example schema.safeParse(coerce(schema, { cents: "12", paidAt: "2030-01-31" }))
 */
export const coerce = (schema: Schema, texts: Record<string, string>): unknown =>
  coerceFields(schema, Object.entries(texts), "query");
