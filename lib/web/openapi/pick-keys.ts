/**
 * Copies the named keys of an object, in the object's own order. The name "x-*" stands for every
 * extension, which OpenAPI spells with "x-" in front.
 */
export function pickKeys(object: object, names: readonly string[]): Record<string, unknown> {
  const isNamed = (key: string): boolean => names.includes(key.startsWith("x-") ? "x-*" : key);
  return Object.fromEntries(Object.entries(object).filter(([key]) => isNamed(key)));
}
