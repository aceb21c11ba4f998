import type { z } from "zod";
import { BothyError } from "../../schema/error.ts";
import { isObject } from "../../schema/objects.ts";
import type { Field } from "./field.ts";

// What `doc()` returns is a Drizzle table. What the library knows about the document hangs on that
// table under a symbol, where it cannot clash with a field's name. This file reads it back.

/** The key of a table's {@link DocInfo}. */
export const info: unique symbol = Symbol.for("bothy.doc");

/** The key of a Drizzle column's {@link Field}. */
export const columnField: unique symbol = Symbol.for("bothy.field");

/** A document of any type. */
export type Row = Record<string, unknown> & { id: string };

/** What the library knows about one type of document. */
export interface DocInfo<Schema extends z.ZodObject = z.ZodObject, Unique = unknown> {
  name: string;
  schema: Schema;
  /** `id` comes first. */
  fields: Field[];
  fieldsByName: Map<string, Field>;
  /** The names of the fields in each unique key, apart from the id. */
  unique: string[][];
  /** The names of the fields in each declared index. */
  index: string[][];
  /** Whether old versions are kept. */
  history: boolean;
  /** @internal The names of the fields that can be searched, the weightiest first. */
  search: string[];
  /** @internal The fields that hold attachments, at any depth. */
  fileFields: Field[];
  /** The fields' names, quoted and with commas between them, for use in SQL. */
  columns: string;
  /** Whether a field may hold an integer past 2^53. */
  wide: boolean;
  /** For the compiler only: the unique keys as they were written. */
  declaredUnique?: Unique;
}

/** Any table made by `doc`. */
export interface AnyDoc {
  readonly [info]: DocInfo;
}

export const isDoc = (value: unknown): value is AnyDoc => isObject(value) && info in value;

export function infoOf(table: AnyDoc): DocInfo {
  // A circular or misspelt import makes the table undefined.
  const docInfo = table?.[info];
  if (docInfo) return docInfo;
  const message = `Expected a table made by doc(), but got ${typeof table}. Check the import.`;
  throw new BothyError("E_DOC_INVALID", message);
}

/** The names of the fields in the id, and then in each unique key. */
export const keyNamesOf = ({ unique }: DocInfo): string[][] => [["id"], ...unique];

/** Undefined for anything but a column of a document. */
export const fieldOfColumn = (column: object): Field | undefined =>
  (column as { [columnField]?: Field })[columnField];

/** The documents among a schema module's exports. */
export const documentsOf = (schema: Record<string, unknown>): AnyDoc[] => [
  ...new Set(Object.values(schema).filter(isDoc)),
];

/** The document with this table name, among a schema module's exports. */
export function findDoc(schema: Record<string, unknown>, name: string): AnyDoc | undefined {
  const hasName = (value: unknown): value is AnyDoc => isDoc(value) && value[info].name === name;
  // Each write and each signed-in request comes here, and nearly every document is exported under
  // its own name, so that export is tried before a search.
  const namesake = schema[name];
  return hasName(namesake) ? namesake : Object.values(schema).find(hasName);
}

/** A document from the values of its columns, in the order of its fields. */
export function decodeRow({ fields }: DocInfo, values: readonly unknown[]): Row {
  const row: Record<string, unknown> = {};
  for (let index = 0; index < fields.length; index++) {
    const field = fields[index] as Field;
    const stored = values[index];
    if (stored !== null) row[field.name] = field.decode(stored);
    else if (field.absent === null) row[field.name] = null;
  }
  return row as Row;
}
