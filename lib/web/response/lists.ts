// Tells a list of markup from a list of data.

import { type Child, Markup, toMarkup } from "../../html/markup.ts";
import { isBytes } from "./bytes.ts";
import { invalidResponse } from "./invalid-response.ts";
import { isThenable } from "./is-thenable.ts";

/** Ends the search of a list that holds itself. */
const maxListDepth = 64;

export const isList = (value: unknown): value is unknown[] | Set<unknown> =>
  Array.isArray(value) || value instanceof Set;

/** Whether a list, or a list inside it, has an item that passes a test. */
function holds(list: Iterable<unknown>, test: (item: unknown) => boolean, depth = 0): boolean {
  if (depth > maxListDepth) throw invalidResponse("A list holds itself, or is nested too deeply.");
  for (const item of list) {
    if (isList(item) ? holds(item, test, depth + 1) : test(item)) return true;
  }
  return false;
}

const isMarkup = (item: unknown): boolean => item instanceof Markup;
const isMarkupOrThenable = (item: unknown): boolean => isMarkup(item) || isThenable(item);

/** Whether a list would write nothing as markup, as `[]` and `[[], false]` would. */
export const isBlankList = (value: unknown): boolean =>
  isList(value) && !holds(value, (item) => item !== undefined && item !== null && item !== false);

/** Whether a list has no items but other such lists, as `[]` and `[[], []]`. */
export const isEmptyList = (value: unknown): boolean => isList(value) && !holds(value, () => true);

async function awaitItems(item: unknown): Promise<unknown> {
  const ready = await item;
  if (!isList(ready) || !holds(ready, isThenable)) return ready;
  return Promise.all(Array.from(ready, awaitItems));
}

/** Whether a page would show an item as "[object Object]" or the like. */
function isNoChild(item: unknown): boolean {
  if (typeof item === "function" || typeof item === "symbol" || isBytes(item)) return true;
  if (typeof item !== "object" || item === null || Symbol.iterator in item) return false;
  return !item.toString || item.toString === Object.prototype.toString;
}

/** A list with any markup in it is markup. Any other is data. */
export function settleList(list: unknown[] | Set<unknown>): unknown {
  if (!holds(list, isMarkupOrThenable)) return list;
  if (holds(list, isThenable)) return awaitItems(list).then((ready) => settleList(ready as []));
  if (holds(list, isNoChild)) {
    throw invalidResponse("A list holds both markup and other objects. Return only one kind.");
  }
  return toMarkup(list as Child);
}
