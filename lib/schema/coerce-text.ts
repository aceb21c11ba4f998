// Turns one piece of text into the value that a schema takes. Text that does not fit is left as it
// is, for the schema to refuse. coerce.ts builds on this for whole forms and query strings.

import type * as z from "zod/v4/core";
import { isAttachmentSchema } from "./attachment-note.ts";
import { BothyError } from "./error.ts";
import { parseBigint, parseBoolean, parseDate, parseNumber } from "./scalars.ts";
import { type Schema, unwrap } from "./structure.ts";
import { byClosestOption, distanceFrom } from "./value-distance.ts";
import { defOf, listedValuesOf } from "./zod-internals.ts";

/** Throws a 400 for text with a NUL, which Postgres cannot store. `subject` names the text. */
export function refuseNul(text: string, subject: () => string): void {
  if (!text.includes("\0")) return;
  throw new BothyError("E_TEXT_INVALID", `${subject()} holds a NUL character. Remove it.`, {
    status: 400,
  });
}

/** The types of schema whose value is one field of a form. */
export const scalarTypes = [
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

/** Whether a schema's value may have parts, and so may need more than one piece of text. */
export function isNested(schema: Schema): boolean {
  const inner = unwrap(schema);
  if (isAttachmentSchema(inner)) return false;
  const def = defOf(inner);
  return def.type === "union" ? def.options.some(isNested) : !scalarTypes.includes(def.type);
}

/** What a time or datetime-local input leaves off: the zone, and seconds that are zero. */
const timeEndings = ["", ":00", ".000", ":00.000"].flatMap((seconds) => [seconds, `${seconds}Z`]);

/** Adds the first ending that makes the text fit `z.iso.datetime()` or `z.iso.time()`. */
function completeTime({ format, pattern }: Partial<z.$ZodStringFormatDef>, text: string): string {
  if (format !== "datetime" && format !== "time") return text;
  return text + (timeEndings.find((ending) => pattern?.test(text + ending)) ?? "");
}

/** The value of an enum or a literal that the text spells, such as 2 for "2"; or undefined. */
export function matchValue(values: ReadonlySet<unknown>, text: string): unknown {
  if (values.has(text)) return text;
  return [
    parseNumber(text),
    parseBigint(text),
    parseBoolean(text),
    text === "null" ? null : undefined,
  ].find((value) => value !== undefined && values.has(value));
}

/** Reads text by a schema that has no wrappers and no parts. */
export function readScalar(schema: Schema, text: string): unknown {
  const def = defOf(schema);
  // Given the text, z.coerce would go on to guess at "0x10" or "01/02/2024". It refuses NaN.
  const unreadable = "coerce" in def && def.coerce ? Number.NaN : text;
  switch (def.type) {
    case "string":
      return completeTime(def, text);
    case "number":
      return parseNumber(text.trim()) ?? unreadable;
    case "bigint":
      return parseBigint(text.trim()) ?? unreadable;
    case "boolean":
      return parseBoolean(text.trim()) ?? text;
    case "date":
      return parseDate(text.trim()) ?? unreadable;
    default: {
      const listedValues = listedValuesOf(schema);
      const value = listedValues && matchValue(listedValues, text);
      return value === undefined ? text : value;
    }
  }
}

/** Reads a setting, a path parameter or a header by its schema. A list is split at commas. */
export function coerceText(schema: Schema, text: string): unknown {
  refuseNul(text, () => "The text");
  const def = defOf(unwrap(schema));
  if (def.type === "union") {
    return byClosestOption(def.options, (option) => {
      const value = coerceText(option, text);
      return [value, distanceFrom(option, value)];
    });
  }
  if (def.type !== "array" && def.type !== "set") return readScalar(unwrap(schema), text);

  const itemSchema = def.type === "array" ? def.element : def.valueType;
  const items = text
    .split(",")
    .map((part) => part.trim())
    .filter(Boolean)
    .map((part) => (isNested(itemSchema) ? part : coerceText(itemSchema, part)));
  return def.type === "set" ? new Set(items) : items;
}
