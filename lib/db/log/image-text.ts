import { isDeepStrictEqual } from "node:util";
import { baseIdWidth, packedStart } from "./packed-sql.ts";

// Takes images apart and puts them together as text, so that every number keeps its digits.
// packed-sql.ts describes packed images.

/** A field's key and value, each as the JSON that the image has. */
export type Member = [key: string, value: string];

/** In a packed image, stands for a field that the base has and this version lacks. */
export const absentValue = "[]";

const baseKey = '""';

/** The place after the string that starts at `start`, or 0 if it has no end. */
function endOfString(json: string, start: number): number {
  let end = start;
  while (true) {
    end = json.indexOf('"', end + 1);
    let backslashes = 0;
    while (json[end - 1 - backslashes] === "\\") backslashes++;
    if (backslashes % 2 === 0) return end + 1;
  }
}

const unquotedValue = / *[\w.+-]+|\[\]/y;

/** The place after the value that starts at `start`, or 0 if that is an object or a list. */
function endOfValue(json: string, start: number): number {
  if (json[start] === '"') return endOfString(json, start);
  unquotedValue.lastIndex = start;
  return unquotedValue.test(json) ? unquotedValue.lastIndex : 0;
}

/**
 * An image's members, in order. Undefined unless it is flat JSON without spaces, as the triggers
 * write it. Release 0.1.0 nested some values, and so does Postgres for a column that SQL has added.
 */
export function membersOf(image: string): Member[] | undefined {
  const members: Member[] = [];
  let place = 0;
  while (image[place] === (place === 0 ? "{" : ",") && image[place + 1] === '"') {
    const colon = endOfString(image, place + 1);
    const end = image[colon] === ":" ? endOfValue(image, colon + 1) : 0;
    if (end === 0) return undefined;
    members.push([image.slice(place + 1, colon), image.slice(colon + 1, end)]);
    place = end;
  }
  return place > 0 && image.slice(place) === "}" ? members : undefined;
}

export const imageOf = (members: Member[]): string =>
  `{${members.map(([key, value]) => `${key}:${value}`).join(",")}}`;

export const packedImage = (baseId: number, overrides: Member[]): string =>
  imageOf([[baseKey, String(baseId).padStart(baseIdWidth)], ...overrides]);

/** Undefined if the image is whole. */
export const baseIdIn = (image: string | null): number | undefined =>
  image?.startsWith(packedStart) ? Number.parseInt(image.slice(packedStart.length), 10) : undefined;

/** The members in which a packed image differs from its base. */
export const overridesIn = (packed: string): Member[] => membersOf(packed)?.slice(1) ?? [];

/** What `wholeImage` gave, as a whole image and the packed one that follows it, if any. */
function splitWhole(text: string): [whole: string, packed?: string] {
  // Within a stored value each quote is escaped, so this can only be where two images meet.
  const end = text.indexOf(`}${packedStart}`) + 1;
  return end === 0 ? [text] : [text.slice(0, end), text.slice(end)];
}

/** Parses what `wholeImage` gave. */
export function parseWhole(
  text: string,
  reviver?: Parameters<typeof JSON.parse>[1],
): Record<string, unknown> {
  const [whole, packed] = splitWhole(text);
  const values = JSON.parse(whole, reviver);
  if (packed === undefined) return values;
  for (const [name, value] of Object.entries(JSON.parse(packed, reviver))) {
    if (name === "" || Array.isArray(value)) delete values[name];
    else values[name] = value;
  }
  return values;
}

/** The members of a version, in the order of their keys. */
function sortedMembers([whole, packed]: [string, string?]): Member[] | undefined {
  const overrides = packed === undefined ? [] : overridesIn(packed);
  const overridden = new Set(overrides.map(([key]) => key));
  return membersOf(whole)
    ?.filter(([key]) => !overridden.has(key))
    .concat(overrides.filter(([, value]) => value !== absentValue))
    .sort(([one], [other]) => Number(one > other) - Number(one < other));
}

/** Whether two results of `wholeImage` are the same version, however each was stored. */
export function isSameImage(one: string | null, other: string | null): boolean {
  if (one === other) return true;
  if (one === null || other === null) return false;
  const images = [one, other].map(splitWhole);
  if (images.every(([, packed]) => packed === undefined)) return false;
  const [members, otherMembers] = images.map(sortedMembers);
  return members !== undefined && isDeepStrictEqual(members, otherMembers);
}
