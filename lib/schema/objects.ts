// Tests and reads for objects that come from outside, such as parsed JSON.

/** Whether a value is an object other than an array. It may be a Date or of any other class. */
export const isObject = (value: unknown): value is Record<string, unknown> =>
  typeof value === "object" && value !== null && !Array.isArray(value);

/** Whether a value is an object of no class, as `{}` and `Object.create(null)` are. */
export const isPlainObject = (value: unknown): value is Record<string, unknown> =>
  isObject(value) && [Object.prototype, null].includes(Object.getPrototypeOf(value));

/** Reads a property by a name from outside, which must not find "constructor" on the prototype. */
export const ownValue = <T>(
  object: Readonly<Record<string, T>> | undefined,
  key: string,
): T | undefined => (object && Object.hasOwn(object, key) ? object[key] : undefined);

/** A new object with the same keys, and `change` applied to each value. */
export const mapValues = <From, To>(
  object: Record<string, From>,
  change: (value: From, key: string) => To,
): Record<string, To> =>
  Object.fromEntries(Object.entries(object).map(([key, value]) => [key, change(value, key)]));
