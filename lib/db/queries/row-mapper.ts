import { Column, getTableName, is } from "drizzle-orm";
import { fieldOfColumn } from "../documents/doc-info.ts";
import type { Field } from "../documents/field.ts";
import { kindTraits } from "../documents/field-kinds.ts";
import { decoderOf, type SelectedFields } from "./drizzle-internals.ts";

// This does the work of Drizzle's own mapper, with two differences: an optional field with no value
// is left out instead of being null, and what to do with each column is decided once for all rows.

/** Turns a query's rows, as lists of values, into the objects that the query selected. */
export interface RowMapper {
  /** Whether a value may be an integer past 2^53. */
  wide: boolean;
  mapRow(values: unknown[], keepsBooleans?: boolean): Record<string, unknown>;
}

/** Where one value goes in a result: under `key`, inside the objects that `parents` name. */
interface ValueTarget extends Pick<Field, "absent" | "decode"> {
  key: string;
  parents: string[];
  wide: boolean;
}

/** An object in a result whose columns are all from one table, which a join may not have found. */
interface OptionalGroup {
  key: string;
  /** Where its values are in a row. */
  indexes: number[];
}

/** SQLite has no booleans, so a condition that no field decodes reads as 1 or 0 on both engines. */
export const booleanAsNumber = (value: unknown): unknown =>
  typeof value === "boolean" ? Number(value) : value;

function targetOf({ path, field: selected }: SelectedFields[number]): ValueTarget {
  const decoder = decoderOf(selected);
  const field = fieldOfColumn(decoder);
  // An expression such as `max(user.joinedAt)` borrows its column's decoder, but its NULL is null.
  const isTheColumn = decoder === selected;
  return {
    key: path.at(-1) as string,
    parents: path.slice(0, -1),
    absent: field && isTheColumn ? field.absent : null,
    decode: field?.decode ?? ((stored) => decoder.mapFromDriverValue(stored)),
    // Nothing is known of any other expression's size.
    wide: !field || kindTraits[field.kind].wide,
  };
}

function optionalGroups(
  selected: SelectedFields,
  alwaysHasRow: Record<string, boolean>,
): OptionalGroup[] {
  const groupedColumns = selected.flatMap(({ path, field }, index) => {
    if (path.length !== 2 || !is(field, Column)) return [];
    return [{ key: path[0] as string, table: getTableName(field.table), index }];
  });

  const groups: OptionalGroup[] = [];
  for (const [key, columns] of Map.groupBy(groupedColumns, (column) => column.key)) {
    const firstTable = columns[0]?.table;
    if (columns.every(({ table }) => table === firstTable && !alwaysHasRow[table])) {
      groups.push({ key, indexes: columns.map(({ index }) => index) });
    }
  }
  return groups;
}

/** `alwaysHasRow` is false for each table of a select that a join may leave without a row. */
export function rowMapper(
  selected: SelectedFields,
  alwaysHasRow?: Record<string, boolean>,
): RowMapper {
  const targets = selected.map(targetOf);
  const groups = alwaysHasRow ? optionalGroups(selected, alwaysHasRow) : [];

  function mapRow(values: unknown[], keepsBooleans?: boolean): Record<string, unknown> {
    const row: Record<string, unknown> = {};
    for (let index = 0; index < targets.length; index++) {
      const { key, parents, absent, decode } = targets[index] as ValueTarget;
      let object = row;
      for (const parent of parents) {
        object[parent] ??= {};
        object = object[parent] as Record<string, unknown>;
      }
      const stored = values[index];
      if (stored !== null) object[key] = decode(keepsBooleans ? stored : booleanAsNumber(stored));
      else if (absent === null) object[key] = null;
    }
    for (const { key, indexes } of groups) {
      if (indexes.every((index) => values[index] === null)) row[key] = null;
    }
    return row;
  }

  return { wide: targets.some(({ wide }) => wide), mapRow };
}
