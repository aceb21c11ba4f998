import { isClassless } from "../documents/json.ts";

/** Whether an instance of a class is all in its own keys, and so can be copied. */
function isBareInstance(value: object): boolean {
  if (Object.prototype.toString.call(value) !== "[object Object]") return false;
  // A getter may read a private field, which a copy would lack.
  let prototype = Object.getPrototypeOf(value);
  while (Object.getPrototypeOf(prototype) !== null) {
    const members = Object.values(Object.getOwnPropertyDescriptors(prototype));
    if (members.some((member) => member.get)) return false;
    prototype = Object.getPrototypeOf(prototype);
  }
  return true;
}

/**
 * A deep copy of data. Unlike `structuredClone` it keeps a field operation as one, and leaves what
 * it cannot copy for the schema to refuse. `copies` has the objects met so far, in case of a cycle.
 */
export function copyData<T>(value: T, copies = new Map<object, unknown>()): T {
  if (typeof value !== "object" || value === null) return value;
  if (value instanceof Date) return new Date(value) as T;
  if (copies.has(value)) return copies.get(value) as T;
  function remember<Copy>(copy: Copy): Copy {
    copies.set(value as object, copy);
    return copy;
  }

  if (Array.isArray(value)) {
    const copy = remember<unknown[]>([]);
    for (const item of value) copy.push(copyData(item, copies));
    return copy as T;
  }
  if (value instanceof Set) {
    const copy = remember(new Set());
    for (const item of value) copy.add(copyData(item, copies));
    return copy as T;
  }
  if (value instanceof Map) {
    const copy = remember(new Map());
    for (const [key, item] of value) copy.set(copyData(key, copies), copyData(item, copies));
    return copy as T;
  }

  const isPlain = isClassless(value);
  if (!isPlain && !isBareInstance(value)) return value;
  const copy = remember({ ...value } as Record<string, unknown>);
  for (const key in copy) {
    if (typeof copy[key] === "object") copy[key] = copyData(copy[key], copies);
  }
  return isPlain ? (copy as T) : Object.setPrototypeOf(copy, Object.getPrototypeOf(value));
}
