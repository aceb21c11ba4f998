import { customType, sqliteTable } from "drizzle-orm/sqlite-core";
import { z } from "zod";
import { hasAttachment } from "../../schema/attachment.ts";
import { isObject } from "../../schema/objects.ts";
import { didYouMean } from "../../schema/suggest.ts";
import { isZodSchema, redirectPickAndOmit } from "../../schema/zod-internals.ts";
import { quote } from "../engines/sql-text.ts";
import { type AnyDoc, columnField, type DocInfo, info, infoOf } from "./doc-info.ts";
import type { DocTable } from "./doc-types.ts";
import { describeField, docError, type Field } from "./field.ts";
import { kindTraits } from "./field-kinds.ts";
import { newId } from "./id.ts";
import { printAsFields } from "./inspect-doc.ts";
import { searchedFields, type TextField } from "./search-fields.ts";

/** The fields of a unique key or an index: one name, or a list of names. */
type KeyFields<Shape> = (keyof Shape & string) | readonly (keyof Shape & string)[];

export interface DocOptions<Shape, Unique> {
  /** Unique keys. A list inside the list is a compound key. */
  unique?: readonly Unique[];
  /** Indexes, written the same way. Each `ref` gets one by itself. */
  index?: readonly KeyFields<Shape & { id: unknown }>[];
  /** With false, old versions are dropped once listeners have seen them. By default, true. */
  history?: boolean;
  /** The fields that `listDocs` can search. A match in an earlier one ranks higher. */
  search?: readonly TextField<Shape>[];
}

const optionNames = ["unique", "index", "history", "search"];

const validName = /^[A-Za-z]\w{0,49}$/;
const nameRule = "must start with a letter and hold at most 50 letters, digits and underscores";
const enginePrefix = /^(sqlite|pg)_/i;

/** Names such as "constructor", which a lookup in a plain object would find on its prototype. */
const isOnEveryObject = (name: string): boolean => name in {};

const reservedFieldNames = [
  // Methods that Drizzle looks for on a table.
  ...["getSQL", "shouldOmitSQLParens"],
  // `await` would take the document for a promise.
  "then",
  // Postgres's system columns.
  ...["ctid", "tableoid", "cmin", "cmax", "xmin", "xmax"],
];

function checkNameAndOptions(name: string, options: object): void {
  if (!validName.test(name) || isOnEveryObject(name) || enginePrefix.test(name)) {
    throw docError(name, `the name ${nameRule}.`);
  }
  const unknown = Object.keys(options).find((key) => !optionNames.includes(key));
  if (unknown) {
    throw docError(name, `"${unknown}" is not an option.${didYouMean(unknown, optionNames)}`);
  }
}

function checkFieldNames(docName: string, names: string[]): void {
  // SQLite does not tell upper case from lower case in a column's name.
  const lowerCaseNames = new Set<string>();
  for (const name of names) {
    if (!validName.test(name)) {
      throw docError(docName, `the field name ${JSON.stringify(name)} ${nameRule}.`);
    }
    const isReserved = isOnEveryObject(name) || reservedFieldNames.includes(name);
    if (isReserved || lowerCaseNames.has(name.toLowerCase())) {
      throw docError(docName, `the field name "${name}" is taken. Choose another.`);
    }
    lowerCaseNames.add(name.toLowerCase());
  }
}

/** The option `unique` or `index`, checked, with each key as a list of fields. */
function keyLists(
  docName: string,
  option: "unique" | "index",
  keys: readonly KeyFields<z.ZodRawShape>[],
  fieldNames: string[],
): string[][] {
  const lists = Array.isArray(keys) ? keys.map((key) => [key].flat()) : undefined;
  if (!lists || lists.some((list) => list.length === 0)) {
    throw docError(docName, `${option} must list fields, as in ["email"].`);
  }
  const unknown = lists.flat().find((field) => !fieldNames.includes(field));
  if (unknown === undefined) return lists;
  const hint = didYouMean(unknown, fieldNames);
  throw docError(
    docName,
    `${option} names ${JSON.stringify(unknown)}, which is not a field.${hint}`,
  );
}

function drizzleColumn(field: Field) {
  const column = customType<{ data: unknown }>({
    dataType: () => field.kind,
    toDriver: field.encode,
    fromDriver: field.decode,
  })(field.name);
  const initial = field.initial ?? (field.name === "id" ? newId : undefined);
  if (initial) column.$defaultFn(initial);
  return field.required ? column.notNull() : column;
}

function drizzleTable(name: string, fields: Field[]) {
  const columns = Object.fromEntries(fields.map((field) => [field.name, drizzleColumn(field)]));
  const table = sqliteTable(name, columns);
  for (const field of fields) Object.assign(table[field.name] as object, { [columnField]: field });
  return table;
}

/**
 * A document's schema refuses unknown keys, and has the rules across its fields. Its `pick` and
 * `omit` have neither. They describe a form or a response, where other keys are to be expected, and
 * where a rule's fields may be missing.
 */
function closedSchema(shape: z.ZodRawShape, rules: z.core.$ZodCheck<unknown>[]): z.ZodObject {
  return redirectPickAndOmit(z.strictObject(shape).check(...rules), z.object(shape));
}

/**
 * Declares a type of document: its table, its checks and its types. Every document has an `id`, by
 * default a time-ordered UUID. For a rule across fields, pass `z.object({…}).refine(…)` in place of
 * the fields.
 *
 * @example
 * export const user = doc("user", { email: z.email(), joinedAt: z.date() }, { unique: ["email"] });
 */
export function doc<
  Name extends string,
  Shape extends z.ZodRawShape,
  const Unique extends KeyFields<Shape> = never,
>(
  name: Name,
  fields: Shape | z.ZodObject<Shape, z.core.$ZodObjectConfig>,
  options: DocOptions<NoInfer<Shape>, Unique> = {},
): DocTable<Name, Shape, Unique> {
  checkNameAndOptions(name, options);
  const object = isZodSchema(fields) ? (fields as z.ZodObject) : undefined;
  if (!isObject(fields) || (object && !object.shape)) {
    throw docError(name, "expected fields, or a z.object() with no transform.");
  }
  const shape = { id: z.uuid(), ...(object?.shape ?? fields) } as Record<string, z.ZodType>;
  const rules = (object?.def.checks ?? []) as z.core.$ZodCheck<unknown>[];

  const fieldNames = Object.keys(shape);
  checkFieldNames(name, fieldNames);
  const described = Object.entries(shape).map(([key, schema]) => describeField(name, key, schema));
  const [id] = described;
  if (id?.kind !== "text" || !id.required) throw docError(name, "id must be a required string.");

  const docInfo: DocInfo = {
    name,
    schema: closedSchema(shape, rules),
    fields: described,
    fieldsByName: new Map(described.map((field) => [field.name, field])),
    unique: keyLists(name, "unique", options.unique ?? [], fieldNames),
    index: keyLists(name, "index", options.index ?? [], fieldNames),
    history: options.history ?? true,
    search: searchedFields(name, options.search ?? [], described),
    fileFields: described.filter(({ schema }) => hasAttachment(schema)),
    columns: fieldNames.map(quote).join(", "),
    wide: described.some((field) => kindTraits[field.kind].wide),
  };
  const table = Object.assign(drizzleTable(name, described), { [info]: docInfo });
  printAsFields(table, docInfo);
  return table as unknown as DocTable<Name, Shape, Unique>;
}

/**
 * A document's Zod schema, with its `id`. It refuses unknown keys; its `pick` and `omit` drop them
 * instead.
 */
export const schemaOf = <T extends AnyDoc>(table: T): T[typeof info]["schema"] =>
  infoOf(table).schema;
