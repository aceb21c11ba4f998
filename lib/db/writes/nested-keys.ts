import { checkValue } from "../../schema/check-value.ts";
import { mostProblems } from "../../schema/issue-budget.ts";
import { isPlainObject } from "../../schema/objects.ts";
import type { Problem } from "../../schema/problem.ts";
import { containing, type Schema } from "../../schema/structure.ts";
import { checksOf, type Def } from "../../schema/zod-internals.ts";
import { encodeJson } from "../documents/json.ts";
import { copyData } from "./copy-data.ts";

// The keys inside a field's value that its schema does not know. Zod drops them in silence. One
// that a write brings is a typo, and is refused. One that is already stored was put there by
// another release of the app, and must outlive this release's writes.

/** A set or a map as the list of its values, so that it can be compared place by place. */
const asIndexable = (value: object): object =>
  value instanceof Set || value instanceof Map ? [...value.values()] : value;

export interface DroppedKey {
  path: string[];
  /** The path without the places in lists, which change as items come and go. */
  names: string[];
  value: unknown;
}

/** The keys at any depth of `given` that `parsed` lacks. */
export function droppedKeys(given: unknown, parsed: unknown): DroppedKey[] {
  if (given === parsed || !(given instanceof Object && parsed instanceof Object)) return [];
  const parsedParts = asIndexable(parsed);
  const givenParts = asIndexable(given);
  const dropped: DroppedKey[] = [];
  for (const [key, value] of Object.entries(givenParts)) {
    const names = Array.isArray(givenParts) ? [] : [key];
    if (value !== undefined && !Object.hasOwn(parsedParts, key)) {
      dropped.push({ path: [key], names, value });
      continue;
    }
    for (const below of droppedKeys(value, Reflect.get(parsedParts, key))) {
      dropped.push({ ...below, path: [key, ...below.path], names: [...names, ...below.names] });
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

export const overwrites = (def: Def): boolean =>
  checksOf(def).some(({ check }) => check === "overwrite");

const mayOverwrite = containing(overwrites);

/** Whether parsing may move or rename a value's parts, so that they cannot be matched by place. */
export const mayReshape = containing((def) => {
  if (def.type === "record") return overwrites(def) || mayOverwrite(def.keyType);
  return def.type === "catch" || (def.type !== "string" && overwrites(def));
});

/** Takes a key out of a value, in place. Returns whether it was there. */
function removeKey(value: unknown, path: readonly PropertyKey[]): boolean {
  const [key, ...below] = path;
  if (key === undefined || !(value instanceof Object)) return false;
  if (value instanceof Map && value.has(key)) return removeKey(value.get(key), below);
  if (value instanceof Set || value instanceof Map) {
    // A path does not say which item is meant, unless that has a key which is text or a number.
    return [...value.values()].filter((item) => removeKey(item, path)).length > 0;
  }
  if (below.length > 0) return removeKey(Reflect.get(value, key), below);
  return Object.hasOwn(value, key) && Reflect.deleteProperty(value, key);
}

/** Like `checkValue`, but a strict object drops the unknown keys that are excused. */
export function checkExcusing<S extends Schema>(
  schema: S,
  value: unknown,
  isExcused: (unknownKey: Problem) => boolean,
): ReturnType<typeof checkValue<S>> {
  let input = value;
  // Each round looks for twice as many, so that the rounds are few however many keys there are.
  for (let most = mostProblems; ; most *= 2) {
    const checked = checkValue(schema, input, most);
    if (checked.ok) return checked;
    const excused = checked.problems.filter(
      (problem) => problem.rule === "unknown_key" && isExcused(problem),
    );
    if (excused.length > 0 && input === value) input = copyData(value);
    const removed = excused.filter(({ path }) => removeKey(input, path));
    if (removed.length === 0)
      return { ok: false, problems: checked.problems.slice(0, mostProblems) };
  }
}

/** A stored value as its schema reads it, and so without unknown keys. Otherwise, as it is. */
export function knownPartOf(schema: Schema, stored: unknown): unknown {
  if (!(stored instanceof Object) || mayReshape(schema)) return stored;
  const checked = checkExcusing(schema, stored, () => true);
  return checked.ok ? checked.value : stored;
}

/** The keys in a field's stored value that its schema does not know. */
export interface UnknownKeys {
  /** Whether one of them has this name, at any depth. */
  hasName(name: unknown): boolean;
  /** Whether one of them has this path and this value. */
  has(key: DroppedKey): boolean;
}

export function unknownKeysIn(schema: Schema, stored: unknown): UnknownKeys {
  const keys = droppedKeys(stored, knownPartOf(schema, stored));
  const asText = ({ names, value }: DroppedKey): string => encodeJson([names, value]);
  const texts = new Set(keys.map(asText));
  const lastNames = new Set<unknown>(keys.map(({ names }) => names.at(-1)));
  return {
    hasName: (name) => lastNames.has(name),
    has(key) {
      try {
        return texts.has(asText(key));
      } catch {
        // It cannot be stored, and so is not.
        return false;
      }
    },
  };
}
