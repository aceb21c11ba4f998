// Takes apart the names of form fields, such as "address.street", "items[0][name]" and "tags[]".

import type { Attachment } from "./attachment.ts";

/** A text, a file that is held in memory, or an upload that went to storage. */
export type SubmittedValue = string | File | Attachment;

/** A field of a form or a query string, on its way down a schema. */
export interface SubmittedField {
  /** What is left of the field's name. It is empty once the field has reached its own schema. */
  name: string;
  value: SubmittedValue;
}

/** Whether a field is empty. A file input with nothing chosen sends a file without name or size. */
export const isBlank = ({ value }: SubmittedField): boolean =>
  typeof value === "string" ? value === "" : value.size === 0 && value.name === "";

const bracketedKey = /\[([^[\]]*)\]/g;

/**
 * A field's name as `fieldMessages` spells it: "items[0][name]" is "items.0.name", and "tags[]" is
 * "tags".
 */
export const fieldKey = (name: string): string =>
  name.replaceAll("[]", "").replace(bracketedKey, ".$1");

/**
 * Takes the first key off "a.b", ".a[b]" or "[a].b". `isWholeKey` can claim a name whole, for keys
 * such as "hub.mode".
 */
export function splitFirstKey(
  name: string,
  isWholeKey?: (name: string) => boolean,
): [key: string, rest: string] {
  const closingBracket = name.startsWith("[") ? name.indexOf("]") : -1;
  if (closingBracket > 0) return [name.slice(1, closingBracket), name.slice(closingBracket + 1)];

  const bare = name.startsWith(".") ? name.slice(1) : name;
  if (isWholeKey?.(bare)) return [bare, ""];

  // The search starts at the second character, so that a key is never empty.
  const keyLength = bare.slice(1).search(/[.[]/) + 1;
  return keyLength > 0 ? [bare.slice(0, keyLength), bare.slice(keyLength)] : [bare, ""];
}

function addToGroup<K>(groups: Map<K, SubmittedField[]>, key: K, field: SubmittedField): void {
  const group = groups.get(key);
  if (group) group.push(field);
  else groups.set(key, [field]);
}

/** The fields under each key of an object, with that key taken off their names. */
export function groupFields(
  fields: SubmittedField[],
  isWholeKey?: (name: string) => boolean,
): Map<string, SubmittedField[]> {
  const groups = new Map<string, SubmittedField[]>();
  for (const { name, value } of fields) {
    const [key, rest] = splitFirstKey(name, isWholeKey);
    if (name !== "" && key !== "__proto__") addToGroup(groups, key, { name: rest, value });
  }
  return groups;
}

/** Any number of up to 15 digits is a safe integer. */
export const indexOrNothing = /^\d{0,15}$/;

/**
 * The index and the fields of each item of a list, or undefined if they do not name a list. An
 * index only orders the items: gaps are closed, so that a huge index costs nothing. The first
 * `tupleLength` places are kept even when empty.
 */
export function listItems(
  fields: SubmittedField[],
  tupleLength: number,
): [index: number, fields: SubmittedField[]][] | undefined {
  const itemsByIndex = new Map<number, SubmittedField[]>(
    Array.from({ length: tupleLength }, (_, index) => [index, []]),
  );
  const repeatsByName = new Map<string, number>();
  for (const field of fields) {
    const [key, rest] = splitFirstKey(field.name);
    if (!indexOrNothing.test(key)) return undefined;

    // Without an index, as in "tags" or "items[].name", each repeat of a name is the next item's.
    const repeat = repeatsByName.get(field.name) ?? 0;
    repeatsByName.set(field.name, repeat + 1);
    if (field.name === "" && tupleLength === 0 && isBlank(field)) continue;
    addToGroup(itemsByIndex, key === "" ? repeat : Number(key), { name: rest, value: field.value });
  }
  return [...itemsByIndex].sort(([a], [b]) => a - b);
}
