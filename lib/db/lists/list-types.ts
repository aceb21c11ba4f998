import type { SQL } from "drizzle-orm";
import type { SQLiteColumn } from "drizzle-orm/sqlite-core";
import type { z } from "zod";
import type { Flat } from "../../schema/flat.ts";
import type { AnyDoc, info } from "../documents/doc-info.ts";
import type { Doc, DocTable } from "../documents/doc-types.ts";

// The types of `listDocs`. `Options`, `With` and `Count` are as the app wrote them. The first half
// of this file works out the rows from them, and the second finds their mistakes.

/** A column or an expression, bare or in `asc` or `desc`. */
export type SortTerm = SQLiteColumn | SQL | SQL.Aliased;

type Order = SortTerm | readonly (SortTerm | undefined)[] | undefined;

/** The long form of an entry of `count`. */
export interface CountOptions {
  /** A ref to this document. */
  by: SQLiteColumn;
  where?: SQL | undefined;
}

/** The long form of an entry of `with`. */
export interface RelationOptions extends RelatedOptions {
  /** A ref to this document, for a list. Or a ref of this document, for the one that it names. */
  by: SQLiteColumn;
  /** For a ref from a document to its own type: gives the one that it names, and not a list. */
  one?: true;
  where?: SQL | undefined;
  /** By default, newest first. */
  orderBy?: Order;
  /** The most rows for each parent. By default, all. */
  limit?: number | string | undefined;
}

export type Relations = { readonly [name: string]: SQLiteColumn | RelationOptions };
export type Counts = { readonly [name: string]: SQLiteColumn | CountOptions };

/** What to add to each document. */
export interface RelatedOptions {
  /** Related documents, each by a ref of this document or by a ref to it. */
  with?: Relations | undefined;
  /** How many documents name each one, by a ref to this document. */
  count?: Counts | undefined;
}

/** Which documents to list. The options that take text can come straight from a query string. */
export interface PageOptions {
  where?: SQL | undefined;
  /** Words to find in the document's `search` fields. Blank means no search. */
  search?: string | null | undefined;
  /** The id breaks ties. By default, best match first in a search, and otherwise newest first. */
  orderBy?: Order;
  /** From 1 to 1,000. By default, 100. */
  limit?: number | string | null | undefined;
  /** How many rows to skip, for numbered pages. */
  offset?: number | string | null | undefined;
  /** An earlier answer's `next` or `previous`. Blank means the first page. */
  cursor?: string | null | undefined;
}

export interface ListOptions extends PageOptions, RelatedOptions {
  /** With true, the answer also says how many rows all the pages have. */
  total?: boolean | undefined;
}

/** One page from `listDocs`. */
export type DocList<Row, Total extends boolean = false> = {
  rows: Row[];
  /** The cursor of the page after this one. Undefined on the last page. */
  next: string | undefined;
  /** The cursor of the page before this one. Undefined on the first page. */
  previous: string | undefined;
} & ([Total] extends [false] ? unknown : { total: Total extends true ? number : undefined });

// From a column to its document, and to the document that it refers to

type NameOf<T> = T extends { _: { name: infer Name } } ? Name : string;

type ShapeOfOwner<Column> = Column extends { _: { documentShape?: infer Shape } }
  ? Extract<Shape, z.ZodRawShape>
  : never;

type OwnerOf<Column> = Column extends { _: { tableName: infer Name extends string } }
  ? DocTable<Name, ShapeOfOwner<Column>>
  : never;

type SchemaOfColumn<Column> = ShapeOfOwner<Column>[NameOf<Column> & keyof ShapeOfOwner<Column>];

/** A function whose return type does not name a document may refer to any. */
type CalledIfLazy<Target> = Target extends AnyDoc
  ? Target
  : Target extends () => AnyDoc
    ? ReturnType<Target>
    : Target extends () => void
      ? AnyDoc
      : never;

/** Looks through `.optional()` and the like. It is `never` for a field that is no ref. */
type TargetOfField<Field> = [Field] extends [never]
  ? never
  : "~refersTo" extends keyof Field
    ? CalledIfLazy<NonNullable<Field["~refersTo" & keyof Field]>>
    : Field extends { def: { innerType: infer Inner } }
      ? TargetOfField<Inner>
      : never;

type TargetOf<Column> = TargetOfField<SchemaOfColumn<Column>>;

type IsSame<A, B> = [A] extends [never]
  ? false
  : [NameOf<A> & NameOf<B>] extends [never]
    ? false
    : true;

type IsRefOf<T, Column> = [TargetOf<Column>] extends [never] ? false : IsSame<OwnerOf<Column>, T>;
type IsRefTo<T, Column> = IsSame<TargetOf<Column>, T>;

// The rows

type ColumnOf<Entry> = Entry extends { by: infer Column } ? Column : Entry;

/** It includes undefined if the option may have been left out. */
type OptionOf<Options, Name> = Options extends unknown
  ? Name extends keyof Options
    ? Options[Name]
    : undefined
  : never;

/** The entries of `with` or `count`. They are optional if the option itself is. */
type EntriesOf<Options, Name, Value = OptionOf<Options, Name>> = [Value] extends [undefined]
  ? Record<never, never>
  : undefined extends Value
    ? Partial<NonNullable<Value>>
    : Value;

/** Whether an answer has a total. It is `boolean` if that is not known. */
export type HasTotal<Options, Value = OptionOf<Options, "total">> = Value extends true
  ? true
  : false;

/** A ref from a document to its own type gives one in the short form, and a list in the long. */
type GivesOne<T, Entry> =
  IsRefOf<T, ColumnOf<Entry>> extends false
    ? false
    : Entry extends { by: infer Column; one?: undefined }
      ? NameOf<TargetOf<Column>> extends NameOf<T>
        ? false
        : true
      : true;

type RelatedTable<T, Entry> =
  GivesOne<T, Entry> extends true ? TargetOf<ColumnOf<Entry>> : OwnerOf<ColumnOf<Entry>>;

type RelatedRow<T, Entry> = DocWith<Extract<RelatedTable<T, Entry>, AnyDoc>, Entry>;

type MayBeMissing<Entry> = "where" extends keyof Entry
  ? undefined
  : z.output<SchemaOfColumn<ColumnOf<Entry>>> extends string
    ? never
    : undefined;

type Related<T, Entry> =
  GivesOne<T, Entry> extends true
    ? RelatedRow<T, Entry> | MayBeMissing<Entry>
    : RelatedRow<T, Entry>[];

type Extended<T extends AnyDoc, With, Count> = [keyof With | keyof Count] extends [never]
  ? Doc<T>
  : Flat<
      Doc<T> & { -readonly [Name in keyof With]: Related<T, NonNullable<With[Name]>> } & {
        -readonly [Name in keyof Count]: number;
      }
    >;

/** A document with the relations and counts that some options ask for. */
export type DocWith<T extends AnyDoc, Options> = Extended<
  T,
  EntriesOf<Options, "with">,
  EntriesOf<Options, "count">
>;

// The mistakes. Each becomes a type that nothing fits, and whose text the compiler shows.

type Mistake<Text extends string> = { [Key in Text]: never };

type FieldNames<T> = T extends AnyDoc
  ? string extends keyof T[typeof info]["schema"]["shape"]
    ? never
    : keyof T[typeof info]["schema"]["shape"]
  : never;

type OnlyOptions<Entry, Known> = {
  [Name in Exclude<keyof Entry, Known>]: Mistake<"This is not an option here">;
};

type OptionsOfOne = "by" | "one" | "where" | "with" | "count";
type OptionsOfList = Exclude<keyof RelationOptions, "one">;

type CheckedRelated<T, Options> = {
  with?: CheckedRelations<T, Required<EntriesOf<Options, "with">>> | undefined;
  count?:
    | CheckedCounts<T, Required<EntriesOf<Options, "count">>, keyof EntriesOf<Options, "with">>
    | undefined;
};

type CheckedLongForm<T, Entry> = CheckedRelated<RelatedTable<T, Entry>, Entry> &
  OnlyOptions<Entry, GivesOne<T, Entry> extends true ? OptionsOfOne : OptionsOfList>;

type CheckedRelations<T, With> = {
  [Name in keyof With]?: Name extends FieldNames<T>
    ? Mistake<"A field has this name">
    : true extends IsRefOf<T, ColumnOf<With[Name]>> | IsRefTo<T, ColumnOf<With[Name]>>
      ? With[Name] extends { by: unknown }
        ? CheckedLongForm<T, With[Name]>
        : unknown
      : Mistake<"This is neither a ref of this document nor a ref to it">;
};

type CheckedCounts<T, Count, Taken> = {
  [Name in keyof Count]?: Name extends FieldNames<T> | Taken
    ? Mistake<"A field or a relation has this name">
    : IsRefTo<T, ColumnOf<Count[Name]>> extends true
      ? Count[Name] extends { by: unknown }
        ? OnlyOptions<Count[Name], keyof CountOptions>
        : unknown
      : Mistake<"This is not a ref to this document">;
};

/**
 * What a call's options must fit. `Known` has the options that the function takes. `Options` is
 * unknown where a wrapper passes all its arguments on.
 */
export type Checked<T, Options, Known> = unknown extends Options
  ? unknown
  : NoInfer<Known & OnlyOptions<Options, keyof Known> & CheckedRelated<T, Options>>;
