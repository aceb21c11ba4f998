import { Column, getTableName, is, SQL, Subquery } from "drizzle-orm";
import { fieldOfColumn } from "../documents/doc.ts";
import type { Field } from "../documents/field.ts";

/** What a query selects, flattened: each column or expression with its place in a result. */
export type Selected = { path: string[]; field: unknown }[];

/** Turns a query's rows into the objects that it asked for. */
export interface RowReader {
  wide: boolean;
  read(values: unknown[]): Record<string, unknown>;
}

interface Decoder {
  mapFromDriverValue(stored: unknown): unknown;
}

function decoderOf(field: unknown): Decoder {
  if (is(field, Column)) return field;
  const expression = is(field, SQL)
    ? field
    : is(field, Subquery)
      ? field._.sql
      : (field as SQL.Aliased).sql;
  return (expression as unknown as { decoder: Decoder }).decoder;
}

interface Slot extends Pick<Field, "absent" | "decode"> {
  key: string;
  parents: string[];
}

/** The groups, such as a left-joined table, that read as null when all their columns are. */
function optionalGroups(
  selected: Selected,
  required: Record<string, boolean>,
): [string, number[]][] {
  const columns = selected.flatMap(({ path, field }, index) =>
    path.length === 2 && is(field, Column)
      ? [{ group: path[0] as string, table: getTableName(field.table), index }]
      : [],
  );
  return [...Map.groupBy(columns, ({ group }) => group)]
    .filter(([, members]) =>
      members.every(({ table }) => table === members[0]?.table && !required[table]),
    )
    .map(([group, members]) => [group, members.map(({ index }) => index)]);
}

/** Does the work of Drizzle's own mapper, but leaves out an absent optional field, and decides once for all rows. */
export function rowReader(selected: Selected, requiredTables?: Record<string, boolean>): RowReader {
  let wide = false;
  const slots = selected.map(({ path, field }): Slot => {
    const decoder = decoderOf(field);
    const known = fieldOfColumn(decoder);
    wide ||= !known || known.kind === "bigint";
    return {
      key: path.at(-1) as string,
      parents: path.slice(0, -1),
      absent: known && decoder === field ? known.absent : null,
      decode: known?.decode ?? ((stored) => decoder.mapFromDriverValue(stored)),
    };
  });
  const groups = requiredTables ? optionalGroups(selected, requiredTables) : [];
  return {
    wide,
    read(values) {
      const row: Record<string, unknown> = {};
      for (let index = 0; index < slots.length; index++) {
        const { key, parents, absent, decode } = slots[index] as Slot;
        let node = row;
        for (const parent of parents) {
          node[parent] ??= {};
          node = node[parent] as Record<string, unknown>;
        }
        const stored = values[index];
        if (stored !== null) node[key] = decode(stored);
        else if (absent === null) node[key] = null;
      }
      for (const [group, members] of groups)
        if (members.every((index) => values[index] === null)) row[group] = null;
      return row;
    },
  };
}
