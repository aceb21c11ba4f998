import { isObject } from "../../schema/objects.ts";

// JSON that keeps what plain JSON loses. Such a value is stored as an object with a single key, its
// tag, which starts with "$": a date is {"$date": 0}. The text needs no schema to be read, so the
// log stays readable after the schema has changed. This is a stored format.

type Pairs = [string, unknown][];

/** An object of no class: `{}` or `Object.create(null)`, also from another realm. */
export function isClassless(value: unknown): value is object {
  if (typeof value !== "object") return false;
  const prototype = Object.getPrototypeOf(value);
  return prototype === null || Object.getPrototypeOf(prototype) === null;
}

function addTags(value: unknown): unknown {
  if (value === undefined) return { $undefined: true };
  if (value === null || typeof value === "string" || typeof value === "boolean") return value;
  if (typeof value === "number") return Number.isFinite(value) ? value : { $number: String(value) };
  if (typeof value === "bigint") return { $bigint: String(value) };
  if (Array.isArray(value)) return Array.from(value, addTags);
  if (value instanceof Date) return { $date: addTags(value.getTime()) };
  if (value instanceof Set) return { $set: Array.from(value, addTags) };
  if (value instanceof Map) return { $map: Array.from(value, addTags) };
  if (!isClassless(value)) {
    throw new TypeError(`A ${(value as object).constructor.name} cannot be stored`);
  }

  const pairs: Pairs = Object.entries(value)
    .filter(([, item]) => item !== undefined)
    .map(([key, item]) => [key, addTags(item)]);
  // The app's own key could be taken for a tag, so such an object is stored as its pairs.
  const looksTagged = pairs.some(([key]) => key.startsWith("$"));
  return looksTagged ? { $object: pairs } : Object.fromEntries(pairs);
}

/** A reviver for `JSON.parse`, which calls it on the innermost values first. */
function removeTag(_key: string, value: unknown): unknown {
  // JSON.parse leaves a hole where an item is revived as undefined. The copy fills the holes.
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

/** Keeps dates, sets, maps and bigints. Throws a TypeError for a function or a class's instance. */
export const encodeJson = (value: unknown): string => JSON.stringify(addTags(value));

export function decodeJson(text: string): unknown {
  // A reviver makes parsing far slower, and most values have no tag.
  const mayHaveTags = text.includes('{"$');
  return JSON.parse(text, mayHaveTags ? removeTag : undefined);
}
