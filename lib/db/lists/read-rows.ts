import { and, Column, count, getTableColumns, type SQL, sql } from "drizzle-orm";
import type { SQLiteSelect } from "drizzle-orm/sqlite-core";
import type { Row } from "../documents/doc-info.ts";
import type { Db } from "../store/store.ts";
import { fromPlace } from "./seek.ts";
import { type ListedTable, type SortKey, termOf } from "./sort-keys.ts";

/** All the rows of a list, in no order. */
export interface ListSource {
  db: Db;
  isPostgres: boolean;
  table: ListedTable;
  where: SQL | undefined;
}

/** Some neighbouring rows of a list. */
export interface ListRange {
  keys: SortKey[];
  /** The sort values at which to start. */
  from?: unknown[];
  limit: number;
  offset?: number;
}

/** A document, with its value for each sort key as the engine has it. */
export interface PlacedRow {
  row: Row;
  place: unknown[];
}

function select({ db, table, where }: ListSource, fields: object, more?: SQL): SQLiteSelect {
  return db
    .select(fields as Record<string, SQL>)
    .from(table)
    .where(and(where, more))
    .$dynamic() as unknown as SQLiteSelect;
}

/**
 * A key's value in a form that compares as equal when it is sent back. On Postgres an expression
 * may be of any type, such as a decimal with more digits than a number holds, so it comes as text.
 */
const exactValue = ({ isPostgres }: ListSource, { value }: SortKey): SQL =>
  isPostgres && !(value instanceof Column) ? sql`cast(${value} as text)` : sql`${value}`;

export async function readRows(source: ListSource, range: ListRange): Promise<PlacedRow[]> {
  const { keys, from, limit, offset = 0 } = range;
  const fields = {
    row: getTableColumns(source.table),
    place: Object.fromEntries(keys.map((key, index) => [index, exactValue(source, key)])),
  };
  const found = await select(source, fields, from && fromPlace(keys, from))
    .orderBy(...keys.map(termOf))
    .limit(limit)
    .offset(offset);
  return found.map(({ row, place }) => ({ row, place: Object.values(place) }));
}

export async function countRows(source: ListSource): Promise<number> {
  const [found] = await select(source, { total: count() });
  return found?.total as number;
}
