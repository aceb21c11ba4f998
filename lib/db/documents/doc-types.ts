import type { SQLiteColumn, SQLiteTableWithColumns } from "drizzle-orm/sqlite-core";
import type { z } from "zod";
import type { Flat } from "../../schema/flat.ts";
import type { AnyDoc, DocInfo, info } from "./doc-info.ts";

// The types that are inferred from a `doc()` call.

/** The fields, with the default `id` unless they have their own. */
type WithId<Shape> = "id" extends keyof Shape ? Shape : Flat<{ id: z.ZodUUID } & Shape>;

/** A document's schema, which refuses unknown keys. */
type Closed<Shape extends z.ZodRawShape> = z.ZodObject<WithId<Shape>, z.core.$strict>;

/** A stored document of a table, as in `Doc<typeof user>`. */
export type Doc<T extends AnyDoc> = z.output<T[typeof info]["schema"]>;

type NullableKeys<D> = { [K in keyof D]-?: null extends D[K] ? K : never }[keyof D];

/** The same type, in which whatever may be null may also be left out. */
type OmittingNulls<D> = Omit<D, NullableKeys<D>> & Partial<Pick<D, NullableKeys<D>>>;

/** A document as it is written, where a nullable field or one with a default may be left out. */
export type DocInput<T extends AnyDoc> = OmittingNulls<z.input<T[typeof info]["schema"]>>;

/** The values of one unique key of `D`. `Names` is a field's name, or a list for a compound key. */
type KeyObject<D, Names> = Names extends readonly (infer Name)[]
  ? { [K in Name & keyof D]: NonNullable<D[K]> }
  : { [K in Names & keyof D]: NonNullable<D[K]> };

/** An id, or the values of one of the table's unique keys. */
export type Key<T extends AnyDoc> =
  string | KeyObject<Doc<T>, "id" | Exclude<T[typeof info]["declaredUnique"], undefined>>;

/**
 * The Drizzle column for a field whose schema is `S`. An optional field counts as "not null", with
 * undefined among its values, because a query returns it as undefined and never as null.
 * `documentShape` is for the compiler only, which finds the column's document by it.
 */
type Column<Table extends string, Name extends string, S, Shape> = SQLiteColumn<
  {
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
  },
  object,
  { documentShape?: Shape | object }
>;

/** What `doc` returns: a Drizzle table that knows its schema. */
export type DocTable<
  Name extends string,
  Shape extends z.ZodRawShape,
  Unique = never,
> = SQLiteTableWithColumns<{
  name: Name;
  schema: undefined;
  dialect: "sqlite";
  columns: { [K in keyof WithId<Shape> & string]: Column<Name, K, WithId<Shape>[K], Shape> };
}> & { readonly [info]: DocInfo<Closed<Shape>, Unique> };
