import { and, count, eq, getTableColumns, type SQL, sql } from "drizzle-orm";
import type { SQLiteSelect } from "drizzle-orm/sqlite-core";
import type { Row } from "../documents/doc-info.ts";
import type { Matches } from "../search/matches.ts";
import type { Db } from "../store/store.ts";
import { stretchesOf } from "./seek.ts";
import { type ListedTable, type SortKey, termOf } from "./sort-keys.ts";

/** All the rows of a list, in no order. */
export interface ListSource {
  db: Db;
  isPostgres: boolean;
  table: ListedTable;
  where: SQL | undefined;
  /** Set for a search. */
  matches: Matches | undefined;
}

/** Some neighbouring rows of a list. */
export interface ListRange {
  keys: SortKey[];
  /** The sort values at which to start. */
  from?: unknown[];
  limit: number;
  offset?: number;
}

/** A document, with its value for each sort key as the engine has it. The last is its id. */
export interface PlacedRow {
  row: Row;
  place: unknown[];
}

function select(source: ListSource, fields: object, more?: SQL): SQLiteSelect {
  const { db, table, where, matches } = source;
  const selection = db.select(fields as Record<string, SQL>);
  // SQLite keeps a cross join's order. It would otherwise start from all rows that fit an index.
  const rows = matches ? selection.from(matches).crossJoin(table) : selection.from(table);
  const isMatch = matches && eq(matches.id, table.id);
  return (rows as unknown as SQLiteSelect).where(and(isMatch, where, more));
}

/**
 * The keys' values, in a form that compares as equal when it is sent back. Postgres gives them as
 * text, since it has types that JavaScript cannot hold exactly, such as the decimal from an `avg`.
 */
function placeFields({ isPostgres }: ListSource, keys: SortKey[]): Record<number, SQL.Aliased> {
  const values = keys.map(({ value }) =>
    isPostgres ? sql`cast(${value} as text)` : sql`${value}`,
  );
  return { ...values.map((value, index) => value.as(`_place${index}`)) };
}

export async function readRows(source: ListSource, range: ListRange): Promise<PlacedRow[]> {
  const { keys, from, limit, offset = 0 } = range;
  const fields = { row: getTableColumns(source.table), place: placeFields(source, keys) };
  const [first, second] = stretchesOf(keys, from, source.isPostgres).map((stretch) =>
    select(source, fields, stretch.where).orderBy(...stretch.keys.map(termOf)),
  ) as [SQLiteSelect, SQLiteSelect?];

  // Both engines give the parts of a `union all` in turn, where each has a limit. Sorting the whole
  // would make them read the second part even when the first fills the page.
  const whole = second ? first.limit(offset + limit).unionAll(second.limit(offset + limit)) : first;
  const found = await whole.limit(limit).offset(offset);
  return found.map(({ row, place }) => ({ row, place: Object.values(place) }));
}

export async function countRows(source: ListSource): Promise<number> {
  const [found] = await select(source, { total: count() });
  return found?.total as number;
}
