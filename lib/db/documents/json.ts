import { isObject } from "../../schema/objects.ts";

// What JSON lacks is stored as an object with one key that starts with "$". The text describes itself, so the log
// stays readable after the schema has changed.

function tag(value: unknown): unknown {
  if (value === undefined) return { $undefined: true };
  if (value === null || typeof value === "string" || typeof value === "boolean") return value;
  if (typeof value === "number") return Number.isFinite(value) ? value : { $number: String(value) };
  if (typeof value === "bigint") return { $bigint: String(value) };
  if (Array.isArray(value)) return Array.from(value, tag);
  if (value instanceof Date) return { $date: tag(value.getTime()) };
  if (value instanceof Set) return { $set: Array.from(value, tag) };
  if (value instanceof Map) return { $map: Array.from(value, tag) };
  const parent = typeof value === "object" && Object.getPrototypeOf(value);
  if (parent === false || (parent && Object.getPrototypeOf(parent))) {
    throw new TypeError(`A ${(value as object).constructor.name} cannot be stored`);
  }
  const entries = Object.entries(value as object)
    .filter(([, item]) => item !== undefined)
    .map(([key, item]) => [key, tag(item)] as const);
  return entries.some(([key]) => key.startsWith("$"))
    ? { $object: entries }
    : Object.fromEntries(entries);
}

type Pairs = [string, unknown][];

function untag(_key: string, value: unknown): unknown {
  if (Array.isArray(value)) return Array.from(value);
  if (!isObject(value)) return value;
  if ("$undefined" in value) return undefined;
  if ("$number" in value) return Number(value.$number);
  if ("$bigint" in value) return BigInt(value.$bigint as string);
  if ("$date" in value) return new Date(value.$date as number);
  if ("$set" in value) return new Set(value.$set as unknown[]);
  if ("$map" in value) return new Map(value.$map as Pairs);
  if ("$object" in value) return Object.fromEntries(value.$object as Pairs);
  return value;
}

/** JSON that keeps dates, sets, maps and bigints. Throws a TypeError for a function or an instance of a class. */
export const encodeJson = (value: unknown): string => JSON.stringify(tag(value));

export const decodeJson = (text: string): unknown =>
  JSON.parse(text, text.includes('{"$') ? untag : undefined);
