import { isPlainObject } from "../../schema/objects.ts";
import { encodeJson } from "../documents/json.ts";

// The keys inside a field's value that its schema does not know. Zod drops them in silence. One
// that a write brings is a typo, and is refused. One that is already stored was put there by
// another release of the app, and must outlive this release's writes.

/** A set or a map as the list of its values, so that it can be compared place by place. */
const asIndexable = (value: object): object =>
  value instanceof Set || value instanceof Map ? [...value.values()] : value;

export interface DroppedKey {
  path: string[];
  value: unknown;
}

/** The keys at any depth of `given` that `parsed` lacks. */
export function droppedKeys(given: unknown, parsed: unknown): DroppedKey[] {
  if (given === parsed || !(given instanceof Object && parsed instanceof Object)) return [];
  const parsedParts = asIndexable(parsed);
  const dropped: DroppedKey[] = [];
  for (const [key, value] of Object.entries(asIndexable(given))) {
    if (value !== undefined && !Object.hasOwn(parsedParts, key)) {
      dropped.push({ path: [key], value });
      continue;
    }
    for (const below of droppedKeys(value, Reflect.get(parsedParts, key))) {
      dropped.push({ path: [key, ...below.path], value: below.value });
    }
  }
  return dropped;
}

/** A copy of `base` in which each object, at any depth, also has the keys that only `extra` has. */
export function withKeysFrom(base: unknown, extra: unknown): unknown {
  if (base === undefined) return extra;
  if (!(base instanceof Object && extra instanceof Object)) return base;
  const extraParts = asIndexable(extra);
  const merged = (part: unknown, key: PropertyKey): unknown =>
    withKeysFrom(part, Object.hasOwn(extraParts, key) ? Reflect.get(extraParts, key) : undefined);

  if (Array.isArray(base)) return base.map(merged);
  if (base instanceof Set) return new Set([...base].map(merged));
  if (base instanceof Map) {
    return new Map([...base].map(([key, part], place) => [key, merged(part, place)]));
  }
  if (!isPlainObject(base) || !isPlainObject(extra)) return base;
  const onlyInExtra = Object.entries(extra).filter(([key]) => !Object.hasOwn(base, key));
  const own = Object.entries(base).map(([key, part]) => [key, merged(part, key)]);
  return Object.fromEntries([...own, ...onlyInExtra]);
}

/** Takes a key out of a value, in place. A path says nothing of which item of a set is meant. */
export function removeKey(value: unknown, path: readonly PropertyKey[]): boolean {
  const [key, ...below] = path;
  if (key === undefined || !(value instanceof Object)) return false;
  if (value instanceof Set) return [...value].filter((item) => removeKey(item, path)).length > 0;
  if (value instanceof Map) return removeKey(value.get(key), below);
  if (below.length > 0) return removeKey(Reflect.get(value, key), below);
  return Object.hasOwn(value, key) && Reflect.deleteProperty(value, key);
}

/**
 * Makes a test of whether a stored value has a key with just this value. It looks at any depth,
 * since an item of a list may have moved.
 */
export function storedKeysOf(stored: unknown): (key: unknown, value: unknown) => boolean {
  const valuesByKey = new Map<unknown, unknown[]>();
  function collect(value: unknown): void {
    if (!(value instanceof Object)) return;
    for (const [key, part] of Object.entries(asIndexable(value))) {
      if (isPlainObject(value)) {
        if (!valuesByKey.has(key)) valuesByKey.set(key, []);
        valuesByKey.get(key)?.push(part);
      }
      collect(part);
    }
  }
  collect(stored);

  const textsByKey = new Map<unknown, Set<string>>();
  return (key, value) => {
    const texts = textsByKey.get(key) ?? new Set(valuesByKey.get(key)?.map(encodeJson));
    textsByKey.set(key, texts);
    try {
      return texts.has(encodeJson(value));
    } catch {
      // It cannot be stored, and so is not.
      return false;
    }
  };
}
