import { inspect } from "node:util";
import type { DocInfo } from "./doc-info.ts";
import type { Field } from "./field.ts";

/** As in "name?: text" or "userId: ref(user)". */
function describeField({ name, kind, ref, required }: Field): string {
  return `${name}${required ? "" : "?"}: ${ref ? `ref(${ref.table()})` : kind}`;
}

/** Makes a table print as its name and fields. Drizzle's own object fills several screens. */
export function printAsFields(table: object, { name, fields }: DocInfo): void {
  const value = (): string => `doc ${name} { ${fields.map(describeField).join(", ")} }`;
  Object.defineProperty(table, inspect.custom, { value, configurable: true, writable: true });
}
