// Guesses a Zod schema, as code, from the values that sample records have for one field.
import { z } from "zod";
import { isObject } from "../../schema/objects.ts";
import { fraction, type Sample, sampleError } from "./samples.ts";

/** What is nested more deeply than this is z.unknown(). */
const maxDepth = 16;
/** Objects with more different keys than this are taken for maps, and not for records. */
export const maxKeys = 200;

/** The first format that every text passes is used. */
const stringFormats: { code: string; schema: z.ZodType }[] = [
  { code: "z.uuid()", schema: z.uuid() },
  { code: "z.email()", schema: z.email() },
  { code: "z.date()", schema: z.iso.datetime({ offset: true }) },
  { code: "z.iso.date()", schema: z.iso.date() },
  { code: "z.url()", schema: z.url({ protocol: /^https?$/ }) },
];

function stringCode(texts: string[]): string {
  const format = stringFormats.find(({ schema }) =>
    texts.every((text) => text === text.trim() && schema.safeParse(text).success),
  );
  return format?.code ?? "z.string()";
}

function numberCode(numbers: unknown[]): string {
  if (numbers.includes(fraction)) return "z.number()";
  return numbers.some((number) => typeof number === "bigint") ? "z.bigint()" : "z.int()";
}

/** Returns, for each key that any of the objects has, all the values that they have for it. */
export function valuesByKey(objects: Sample[]): Map<string, unknown[]> {
  const groups = new Map<string, unknown[]>();
  for (const object of objects) {
    for (const [key, value] of Object.entries(object)) {
      const values = groups.get(key);
      if (values) values.push(value);
      else groups.set(key, [value]);
    }
  }
  return groups;
}

/** What a decoder puts in place of bytes that it cannot read. */
const replacementCharacter = "\ufffd";

export function checkKeyEncoding(key: string): void {
  if (!key.includes(replacementCharacter)) return;
  throw sampleError(
    `The key ${JSON.stringify(key)} is not in UTF-8 or UTF-16. Save the file as UTF-8.`,
  );
}

/** A key that is a number, a date or a UUID is data, and not the name of a field. */
const isDataKey = (key: string): boolean => /^(\d[\d-]*|[\da-f-]{36})$/i.test(key);

function objectCode(objects: Sample[], depth: number): string {
  const groups = valuesByKey(objects);
  const keys = [...groups.keys()];
  // An object literal cannot have a field named __proto__.
  const isMap = keys.length > maxKeys || keys.includes("__proto__") || keys.every(isDataKey);
  if (isMap) return `z.record(z.string(), ${schemaCode([...groups.values()].flat(), depth + 1)})`;

  for (const key of keys) checkKeyEncoding(key);
  const fields = [...groups].map(
    ([key, values]) => `${JSON.stringify(key)}: ${fieldCode(values, objects.length, depth)}`,
  );
  return `z.object({ ${fields.join(",")} })`;
}

function jsonTypeOf(value: unknown): string {
  if (Array.isArray(value)) return "array";
  return value === fraction || typeof value === "bigint" ? "number" : typeof value;
}

function sameTypeCode(jsonType: string, values: unknown[], depth: number): string {
  switch (jsonType) {
    case "string":
      return stringCode(values as string[]);
    case "number":
      return numberCode(values);
    case "boolean":
      return "z.boolean()";
    case "array":
      return `z.array(${schemaCode(values.flat(), depth + 1)})`;
    default:
      return objectCode(values.filter(isObject), depth);
  }
}

/** Returns the narrowest schema, among those worth guessing at, that takes all of these values. */
function schemaCode(values: unknown[], depth: number): string {
  const notNull = values.filter((value) => value !== null);
  if (notNull.length === 0 || depth > maxDepth) return "z.unknown()";

  const options = [...Map.groupBy(notNull, jsonTypeOf)].map(([jsonType, group]) =>
    sameTypeCode(jsonType, group, depth),
  );
  const listed = options.sort().join(",");
  const code = options.length === 1 ? listed : `z.union([${listed}])`;
  return notNull.length < values.length ? `${code}.nullable()` : code;
}

/** Returns the schema of a field. It is optional if there are fewer values than records. */
export function fieldCode(values: unknown[], recordCount: number, depth = 0): string {
  const code = schemaCode(values, depth + 1);
  return values.length < recordCount ? `${code}.optional()` : code;
}
