import {
  customType,
  type SQLiteColumn,
  type SQLiteTableWithColumns,
  sqliteTable,
} from "drizzle-orm/sqlite-core";
import { z } from "zod";
import { BothyError } from "../../schema/error.ts";
import { isObject } from "../../schema/objects.ts";
import { didYouMean } from "../../schema/suggest.ts";
import { quote } from "../engines/sql-text.ts";
import { describeField, docError, type Field, type OnDelete, type Reference } from "./field.ts";
import { newId } from "./id.ts";

const info: unique symbol = Symbol.for("bothy.doc");
const columnField: unique symbol = Symbol.for("bothy.field");

export type Row = Record<string, unknown> & { id: string };

export interface DocInfo<Schema extends z.ZodObject = z.ZodObject, Unique = unknown> {
  name: string;
  schema: Schema;
  /** `id` comes first. */
  fields: Field[];
  fieldsByName: Map<string, Field>;
  unique: string[][];
  index: string[][];
  history: boolean;
  /** The fields, quoted, for use in SQL. */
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

export type Flat<T> = { [K in keyof T]: T[K] } & {};
type WithId<Shape> = "id" extends keyof Shape ? Shape : Flat<{ id: z.ZodUUID } & Shape>;
type Closed<Shape extends z.ZodRawShape> = z.ZodObject<WithId<Shape>, z.core.$strict>;

/** A stored document of a table, as in `Doc<typeof user>`. */
export type Doc<T extends AnyDoc> = z.output<T[typeof info]["schema"]>;
export type DocInput<T extends AnyDoc> = z.input<T[typeof info]["schema"]>;

type KeyObject<D, Names> = Names extends readonly (infer Name)[]
  ? { [K in Name & keyof D]: NonNullable<D[K]> }
  : { [K in Names & keyof D]: NonNullable<D[K]> };

/** An id, or the values of one of the table's unique keys. */
export type Key<T extends AnyDoc> =
  string | KeyObject<Doc<T>, "id" | Exclude<T[typeof info]["declaredUnique"], undefined>>;

// An optional field is "not null" with undefined among its values, since that is how it reads.
type Column<Table extends string, Name extends string, S> = SQLiteColumn<{
  name: Name;
  tableName: Table;
  dataType: "custom";
  columnType: "SQLiteCustomColumn";
  data: Exclude<z.output<S>, null>;
  driverParam: unknown;
  notNull: null extends z.output<S> ? false : true;
  hasDefault: Name extends "id" ? true : undefined extends z.input<S> ? true : false;
  isPrimaryKey: Name extends "id" ? true : false;
  isAutoincrement: false;
  hasRuntimeDefault: false;
  enumValues: undefined;
  baseColumn: never;
  identity: undefined;
  generated: undefined;
}>;

/** What `doc` returns: a Drizzle table that knows its schema. */
export type DocTable<
  Name extends string,
  Shape extends z.ZodRawShape,
  Unique = never,
> = SQLiteTableWithColumns<{
  name: Name;
  schema: undefined;
  dialect: "sqlite";
  columns: { [K in keyof WithId<Shape> & string]: Column<Name, K, WithId<Shape>[K]> };
}> & { readonly [info]: DocInfo<Closed<Shape>, Unique> };

type Columns<Shape> = (keyof Shape & string) | readonly (keyof Shape & string)[];

export interface DocOptions<Shape, Unique> {
  /** Unique keys. A list inside the list is a compound key. */
  unique?: readonly Unique[];
  /** Indexes, written the same way. Each `ref` gets one by itself. */
  index?: readonly Columns<Shape>[];
  /** With false, old versions are dropped once listeners have seen them. By default they are kept. */
  history?: boolean;
}

const validName = /^[A-Za-z]\w{0,49}$/;
const nameRule = "must start with a letter and hold at most 50 letters, digits and underscores";
const optionNames = ["unique", "index", "history"];

function keyLists(
  name: string,
  option: string,
  keys: readonly Columns<z.ZodRawShape>[],
  known: string[],
): string[][] {
  const lists = Array.isArray(keys) ? keys.map((key) => [key].flat()) : [[]];
  if (lists.some((list) => list.length === 0))
    throw docError(name, `${option} must list fields, as in ["email"].`);
  const stray = lists.flat().find((field) => !known.includes(field));
  if (stray === undefined) return lists;
  throw docError(
    name,
    `${option} names ${JSON.stringify(stray)}, which is not a field.${didYouMean(stray, known)}`,
  );
}

function columnOf(field: Field) {
  const column = customType<{ data: unknown }>({
    dataType: () => field.kind,
    toDriver: field.encode,
    fromDriver: field.decode,
  })(field.name);
  const initial = field.initial ?? (field.name === "id" ? newId : undefined);
  if (initial) column.$defaultFn(initial);
  return field.required ? column.notNull() : column;
}

/** A part of a document is a form or a response, where other keys are to be expected and the whole's rules cannot hold. */
function closedSchema(shape: z.ZodRawShape, rules: z.core.$ZodCheck<unknown>[]): z.ZodObject {
  const open = z.object(shape);
  const parts = { pick: { value: open.pick.bind(open) }, omit: { value: open.omit.bind(open) } };
  return Object.defineProperties(z.strictObject(shape).check(...rules), parts);
}

/**
 * Declares a type of document: its table, its checks and its types. Every document has an `id`, by default a
 * time-ordered UUID. For a rule across fields, pass `z.object({…}).refine(…)` in place of the fields.
 *
 * @example export const user = doc("user", { email: z.email(), joinedAt: z.date() }, { unique: ["email"] });
 */
export function doc<
  Name extends string,
  Shape extends z.ZodRawShape,
  const Unique extends Columns<Shape> = never,
>(
  name: Name,
  fields: Shape | z.ZodObject<Shape, z.core.$ZodObjectConfig>,
  options: DocOptions<NoInfer<Shape>, Unique> = {},
): DocTable<Name, Shape, Unique> {
  if (!validName.test(name) || name in {} || /^(sqlite|pg)_/i.test(name))
    throw docError(name, `the name ${nameRule}.`);
  const stray = Object.keys(options).find((key) => !optionNames.includes(key));
  if (stray) throw docError(name, `"${stray}" is not an option.${didYouMean(stray, optionNames)}`);
  const object = "_zod" in fields ? (fields as z.ZodObject) : undefined;
  if (object && !object.shape)
    throw docError(name, "expected fields, or a z.object() with no transform.");

  const shape = { id: z.uuid(), ...(object?.shape ?? fields) } as Record<string, z.ZodType>;
  const names = Object.keys(shape);
  for (const [place, key] of names.entries()) {
    if (!validName.test(key))
      throw docError(name, `the field name ${JSON.stringify(key)} ${nameRule}.`);
    const taken =
      key in {} || /^(getSQL|shouldOmitSQLParens|then|ctid|tableoid|[cx]m(in|ax))$/.test(key);
    if (taken || names.findIndex((other) => other.toLowerCase() === key.toLowerCase()) < place) {
      throw docError(name, `the field name "${key}" is taken. Choose another.`);
    }
  }
  const described = Object.entries(shape).map(([key, schema]) => describeField(name, key, schema));
  if (described[0]?.kind !== "text" || !described[0].required)
    throw docError(name, "id must be a required string.");

  const table = sqliteTable(
    name,
    Object.fromEntries(described.map((field) => [field.name, columnOf(field)])),
  );
  for (const field of described)
    Object.assign(table[field.name] as object, { [columnField]: field });
  const details: DocInfo = {
    name,
    schema: closedSchema(shape, (object?.def.checks ?? []) as z.core.$ZodCheck<unknown>[]),
    fields: described,
    fieldsByName: new Map(described.map((field) => [field.name, field])),
    unique: keyLists(name, "unique", options.unique ?? [], names),
    index: keyLists(name, "index", options.index ?? [], names),
    history: options.history ?? true,
    columns: names.map(quote).join(", "),
    wide: described.some((field) => field.kind === "bigint"),
  };
  return Object.assign(table, { [info]: details }) as unknown as DocTable<Name, Shape, Unique>;
}

export const isDoc = (value: unknown): value is AnyDoc => isObject(value) && info in value;

export function infoOf(table: AnyDoc): DocInfo {
  const details = table?.[info];
  if (details) return details;
  throw new BothyError(
    "E_DOC_INVALID",
    `Expected a table made by doc(), but got ${typeof table}. Check the import.`,
  );
}

export const fieldOfColumn = (column: object): Field | undefined =>
  (column as { [columnField]?: Field })[columnField];

/** A document's Zod schema, with its `id`, closed to unknown keys. Its `pick` and `omit` drop them instead. */
export const schemaOf = <T extends AnyDoc>(table: T): T[typeof info]["schema"] =>
  infoOf(table).schema;

/**
 * A field that holds the id of another document, as a foreign key with an index. Deleting the other document is by
 * default refused ("restrict"). For one that is declared later, or for the same type, pass a function.
 *
 * @example doc("msg", { userId: ref(user, { onDelete: "cascade" }), replyTo: ref(() => msg).optional() });
 */
// The function returns void so that the compiler need not know the type of a table while it is being declared.
export function ref(
  target: AnyDoc | (() => void),
  { onDelete = "restrict" }: { onDelete?: OnDelete } = {},
) {
  if (!["restrict", "cascade", "set null"].includes(onDelete)) {
    throw new BothyError(
      "E_DOC_INVALID",
      `ref: onDelete is "restrict", "cascade" or "set null", not "${onDelete}".`,
    );
  }
  const resolve = (typeof target === "function" ? target : () => target) as () => AnyDoc;
  const id = (
    typeof target === "function" ? z.string() : infoOf(target).schema.shape.id
  ) as z.ZodType;
  const reference: Reference = { table: () => infoOf(resolve()).name, onDelete };
  // A default for the other document's id is no default for a reference to it.
  const plain = (id instanceof z.ZodDefault ? id.unwrap() : id) as z.ZodString;
  return plain.clone({ ...plain.def, ref: reference } as z.ZodString["def"]);
}

/** The documents among a schema module's exports. */
export const documentsOf = (schema: Record<string, unknown>): AnyDoc[] => [
  ...new Set(Object.values(schema).filter(isDoc)),
];

export function findDoc(schema: Record<string, unknown>, name: string): AnyDoc | undefined {
  const isIt = (value: unknown): value is AnyDoc => isDoc(value) && value[info].name === name;
  // Each write and each signed-in request asks, and a document is nearly always exported under its own name.
  const namesake = schema[name];
  return isIt(namesake) ? namesake : Object.values(schema).find(isIt);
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
