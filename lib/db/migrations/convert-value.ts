import { isStorableText } from "../documents/field.ts";
import { codecs } from "../documents/field-kinds.ts";
import { decodeJson } from "../documents/json.ts";
import type { Kind } from "../engines/engine.ts";
import { quoteText } from "../engines/sql-text.ts";

// Converts one value from a kind to another. The engines' own casts round, and disagree, so rows
// and their old versions all come through here. Throughout, undefined means that a value does not
// fit.

export interface ValueConversion {
  from: Kind;
  to: Kind;
  /** Whether text that becomes json is parsed. If not, it stays a string. */
  parsesText?: boolean;
  /** Whether the field can hold a value, where `to` is json or set and so does not say. */
  accepts?(value: unknown): boolean;
  /** Whether later SQL may still reshape the values, so that `accepts` guides but cannot refuse. */
  isProvisional?: boolean;
  /** Whether release 0.1.0 wrote the migration. SQL that follows may rely on that one's results. */
  isOlder?: boolean;
}

/** A number as JSON writes it. "007", "+7" and " 7" are not, as they would lose a character. */
const numberPattern = /^(-?)(0|[1-9]\d*)(?:\.(\d+))?(?:e([+-]?\d{1,3}))?$/i;

/** The same text for every way to write one number: "1.50" and "15e-1" both give "15e-1". */
function normalDecimal(text: string): string | undefined {
  const [matched, sign, whole, fraction = "", exponent = "0"] = numberPattern.exec(text) ?? [];
  if (!matched) return undefined;
  const digits = String(BigInt(whole + fraction));
  if (digits === "0") return sign ? undefined : "0e0";
  const significant = digits.slice(0, digits.search(/[1-9]0*$/) + 1);
  const zeros = digits.length - significant.length;
  return `${sign}${significant}e${Number(exponent) - fraction.length + zeros}`;
}

function toInteger(value: unknown): bigint | undefined {
  if (typeof value === "bigint" || typeof value === "boolean") return BigInt(value);
  if (value instanceof Date) return toInteger(value.getTime());
  if (typeof value === "number") return Number.isInteger(value) ? BigInt(value) : undefined;
  if (typeof value !== "string") return undefined;
  const [digits, exponent] = normalDecimal(value)?.split("e") ?? [];
  if (!digits || !exponent || Number(exponent) < 0) return undefined;
  return BigInt(digits) * 10n ** BigInt(exponent);
}

function toSafeInteger(value: unknown): number | undefined {
  const number = Number(toInteger(value));
  return Number.isSafeInteger(number) ? number : undefined;
}

function toFloat(value: unknown): number | undefined {
  if (typeof value === "number") return Number.isFinite(value) ? value : undefined;
  if (typeof value === "string") {
    const decimal = normalDecimal(value);
    if (decimal && decimal === normalDecimal(String(Number(value)))) return Number(value);
  }
  const integer = toInteger(value);
  const isExact = integer !== undefined && toInteger(Number(integer)) === integer;
  return isExact ? Number(integer) : undefined;
}

function toBoolean(value: unknown): boolean | undefined {
  if (value === "true" || value === "false") return value === "true";
  const integer = toInteger(value);
  return integer === 0n || integer === 1n ? integer === 1n : undefined;
}

function toDate(value: unknown): Date | undefined {
  const isIsoText = typeof value === "string" && new Date(value).toJSON() === value;
  const date = new Date(isIsoText ? value : (toSafeInteger(value) ?? Number.NaN));
  return Number.isNaN(date.getTime()) ? undefined : date;
}

/** Plain JSON. A number with more digits than JavaScript keeps does not fit. */
function parseExactly(text: string): unknown {
  function refuseRounding(_key: string, value: unknown, context?: { source?: string }): unknown {
    if (typeof value === "number" && toFloat(context?.source) === undefined) throw new RangeError();
    return value;
  }
  try {
    return JSON.parse(text, refuseRounding) ?? undefined;
  } catch {
    return undefined;
  }
}

/** JSON as a field stores it, with tags for dates and the like. */
function parseStored(text: string): unknown {
  try {
    return parseExactly(text) === undefined ? undefined : decodeJson(text);
  } catch {
    return undefined;
  }
}

function asSet(value: unknown): Set<unknown> | undefined {
  if (value instanceof Set) return value;
  if (!Array.isArray(value)) return undefined;
  const set = new Set(value);
  return set.size === value.length ? set : undefined;
}

/** From what a column or the log holds, as text, to the field's value. */
const readers: Record<Kind, (text: string) => unknown> = {
  text: (text) => text,
  int: toSafeInteger,
  // Not `toFloat`, as SQLite may write more digits than the number needs.
  float: (text) => (numberPattern.test(text) ? toFloat(Number(text)) : undefined),
  boolean: toBoolean,
  date: (text) => toDate(toSafeInteger(text)),
  bigint: toInteger,
  set: (text) => asSet(parseStored(text)),
  json: parseStored,
};

/**
 * The value that a field of some kind has stored, or undefined if no such field would store that.
 */
export const readStored = (stored: unknown, kind: Kind): unknown => readers[kind](String(stored));

function toText(value: unknown, { from, isOlder }: ValueConversion, stored: unknown) {
  if (isOlder && from === "boolean" && typeof value === "boolean") return value ? "1" : "0";
  if (typeof value === "string") return isStorableText(value) ? value : undefined;
  if (value instanceof Date) return String(value.getTime());
  // A list, a set or an object becomes its JSON.
  return String(typeof value === "object" ? stored : value);
}

/** The readings of a value that a json or set field might take, the best first. */
function readingsOf(value: unknown, conversion: ValueConversion): unknown[] {
  const { from, to, parsesText, accepts, isProvisional, isOlder } = conversion;
  if (from === "set" && value instanceof Set) return [[...value], value];
  if (from !== "text" || typeof value !== "string") return [value];
  const plain = parseExactly(value);
  const isListOrObject = typeof plain === "object";
  if (!(parsesText || to === "set" || (isOlder && isListOrObject))) return [value];
  if (!accepts) return [parseStored(value), plain];
  const mayStayText = !(isProvisional && isListOrObject);
  return [plain, parseStored(value), mayStayText ? value : undefined];
}

/** The best reading that the field takes. `reshape` gives each the form that the kind has. */
function bestReading(
  value: unknown,
  conversion: ValueConversion,
  reshape = (reading: unknown): unknown => reading,
): unknown {
  const { accepts, isProvisional } = conversion;
  const best = readingsOf(value, conversion)
    .map(reshape)
    .find((reading) => reading !== undefined && (accepts?.(reading) ?? true));
  if (best !== undefined || !accepts || !isProvisional) return best;
  return bestReading(value, { ...conversion, accepts: undefined }, reshape);
}

type Converter = (value: unknown, conversion: ValueConversion, stored: unknown) => unknown;

const converters: Record<Kind, Converter> = {
  text: toText,
  int: toSafeInteger,
  float: toFloat,
  boolean: toBoolean,
  date: toDate,
  bigint: toInteger,
  set: (value, conversion) => bestReading(value, conversion, asSet),
  json: (value, conversion) => bestReading(value, conversion),
};

/** From a stored value, which is not null, to what the new kind stores for it. */
export function convertStored(stored: unknown, conversion: ValueConversion): unknown {
  // On SQLite, a migration's own UPDATE can leave a value of any type in a column.
  const value = readStored(stored, conversion.from) ?? stored;
  const converted = converters[conversion.to](value, conversion, stored);
  return converted === undefined ? undefined : codecs[conversion.to].encode(converted);
}

// Defaults and fills are written as SQL literals.

/** The kind that a literal seems to have, by its form alone. */
export function apparentKind(literal: string): Kind {
  if (literal.startsWith("'")) return "text";
  return literal === "true" || literal === "false" ? "boolean" : "float";
}

const apparentKinds: Record<Kind, Kind[]> = {
  text: ["text"],
  int: ["float"],
  float: ["float"],
  boolean: ["boolean"],
  date: ["float"],
  bigint: ["float", "text"],
  set: ["text"],
  json: ["text"],
};

export const textOfLiteral = (literal: string): string =>
  literal.startsWith("'") ? literal.slice(1, -1).replaceAll("''", "'") : literal;

/** Whether a literal is a value of some kind, on both engines. */
export const suitsKind = (literal: string, kind: Kind): boolean =>
  apparentKinds[kind].includes(apparentKind(literal)) &&
  readStored(textOfLiteral(literal), kind) !== undefined;

export function convertLiteral(literal: string, conversion: ValueConversion): string | undefined {
  const stored = convertStored(textOfLiteral(literal), conversion);
  if (stored === undefined) return undefined;
  if (conversion.to === "boolean") return String(stored === 1);
  return typeof stored === "string" ? quoteText(stored) : String(stored);
}
