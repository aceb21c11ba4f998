// Reading a form closes the gaps in a list's indexes, so that "rows[1]" and "rows[5]" are the items
// 0 and 1. This file leads back from an item to the index that the form gave it.

const indexesByList = new WeakMap<unknown[], number[]>();

/** Notes the index under which each item of a list was sent. */
export function noteSentIndexes(list: unknown[], indexes: number[]): void {
  const hasGaps = indexes.at(-1) !== indexes.length - 1;
  if (hasGaps) indexesByList.set(list, indexes);
}

/** Returns a path into a value from `coerceFields`, with each index as it was sent. */
export function pathAsSent(whole: unknown, path: readonly PropertyKey[]): PropertyKey[] {
  let part = whole;
  return path.map((key) => {
    const indexes = Array.isArray(part) && key !== "" ? indexesByList.get(part) : undefined;
    const sentIndex = indexes?.[Number(key)];
    part = part instanceof Map ? part.get(key) : Object(part)[key];
    return sentIndex ?? key;
  });
}
