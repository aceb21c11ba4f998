import { mapValues } from "../../../schema/objects.ts";
import type { ColumnLayout, IndexLayout, Layout } from "../layout.ts";

// A layout that remembers where its parts came from, so that a table or a column can be recognised
// under the names that different branches have for it.

export interface Traced {
  /** One for each migration that added it. There are two where two branches added the same. */
  origins: string[];
  /** The names that it has had, and that nothing else has taken since. */
  formerNames: string[];
}

/** What is compared of a column, each as text. `ref` is its onDelete. */
export type ColumnAspects = Partial<Record<"type" | "required" | "primary key" | "ref", string>>;

export interface TracedColumn extends ColumnLayout, Traced {
  /** Each way that a migration has left it, the present one included. */
  versions: ColumnLayout[];
  /** What the SQL has last said of it, which someone may have edited. */
  written: ColumnAspects;
  /** The types that rebuilds have given it since its kind last changed. */
  repeatedTypes?: string[];
}

export interface TracedIndex extends IndexLayout {
  formerNames: string[];
  /** Is set where SQL that someone wrote or edited has had the last word on it. */
  byHand?: "defined" | "removed";
}

export interface TracedTable extends Traced {
  columns: Record<string, TracedColumn>;
  indexes: Record<string, TracedIndex>;
}

export type TracedLayout = Record<string, TracedTable>;

export const isSame = (one: Traced | undefined, other: Traced | undefined): boolean =>
  one?.origins.some((origin) => other?.origins.includes(origin)) ?? false;

/** The name that a table has among some tables, or a column among some columns. */
export const nameAmong = (all: Record<string, Traced> | undefined, one: Traced | undefined) =>
  Object.keys(all ?? {}).find((name) => isSame(all?.[name], one));

/** Finds a column of one layout in another, whatever that calls it. */
export function findColumn(
  layout: TracedLayout,
  wanted: Traced | undefined,
): { table: string; name: string; column: TracedColumn } | undefined {
  for (const [table, { columns }] of Object.entries(layout)) {
    const name = nameAmong(columns, wanted);
    if (name) return { table, name, column: columns[name] as TracedColumn };
  }
  return undefined;
}

export function plainColumn({ kind, required, default: value, ref }: ColumnLayout): ColumnLayout {
  return { kind, required, ...(value !== undefined && { default: value }), ...(ref && { ref }) };
}

export const plainLayout = (layout: TracedLayout): Layout =>
  mapValues(structuredClone(layout), (table) => ({
    columns: mapValues(table.columns, plainColumn),
    indexes: mapValues(table.indexes, ({ columns, unique }) => ({ columns, unique })),
  }));
