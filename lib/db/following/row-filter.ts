import type { Kind } from "../engines/engine.ts";
import { fitsInt64 } from "../engines/statement.ts";

/**
 * The rows of one table that a query's answer can depend on: those whose values in `fields` give
 * one of the `keys`. With no fields, that is the whole table.
 */
export interface RowFilter {
  table: string;
  fields: string[];
  keys: string[];
}

export const wholeTable = (table: string): RowFilter => ({ table, fields: [], keys: [""] });

/** The engines convert a value to compare it with another family's, in ways that keys do not. */
export type ValueFamily = "text" | "number";

export const familyOfKind: Record<Kind, ValueFamily | undefined> = {
  text: "text",
  int: "number",
  float: "number",
  boolean: "number",
  date: "number",
  bigint: "number",
  set: undefined,
  json: undefined,
};

/** Undefined for a value that no key can stand for. */
export function familyOfValue(value: unknown): ValueFamily | undefined {
  if (typeof value === "string") return value.includes("\0") ? undefined : "text";
  if (typeof value === "bigint") return fitsInt64(value) ? "number" : undefined;
  return typeof value === "boolean" || Number.isFinite(value) ? "number" : undefined;
}

/**
 * A text that is the same for any two values that the database may take for equal. Unequal values
 * can share a key, which costs only a needless render. Case and trailing spaces do not count, since
 * a migration may have given the column a collation such as NOCASE.
 */
export function keyOfValue(value: unknown): string {
  if (typeof value !== "string") return String(Number(value));
  return value.toWellFormed().toLowerCase().trimEnd();
}

/** The key of a row, from the keys of its values in a filter's fields. */
export const joinKeys = (keys: string[]): string => keys.join("\n");

/** Several lists multiply. Past this many keys, the shortest lists are left out of the filter. */
const mostCombinations = 1000;

/** The filter for rows that have, in each of some fields, one of that field's keys. */
export function rowFilter(table: string, allowed: [string, ReadonlySet<string>][]): RowFilter {
  const fields: string[] = [];
  let combinations: string[][] = [[]];
  for (const [field, keys] of allowed.toSorted(([, a], [, b]) => b.size - a.size)) {
    const multiplies = keys.size > 1 && combinations.length > 1;
    if (multiplies && combinations.length * keys.size > mostCombinations) continue;
    fields.push(field);
    combinations = combinations.flatMap((earlier) => Array.from(keys, (key) => [...earlier, key]));
  }
  return { table, fields, keys: combinations.map(joinKeys) };
}
