import { type Column, inArray, type SQL, sql } from "drizzle-orm";

// A statement takes only so many parameters, so a long list of ids goes as one, in JSON. It is
// written in SQLite's way, under an alias by which it is known again and rewritten for Postgres.

/** Up to here each id is a parameter, which tells a live view just which rows to follow. */
const longestPlainList = 1000;

const [opening, closing] = ["(select value from json_each(", ') "long list")'];
const longList = `${opening}?${closing}`;

/** As `inArray`, for any number of ids. */
export function isOneOf(column: Column, ids: string[]): SQL {
  if (ids.length <= longestPlainList) return inArray(column, ids);
  return sql`${column} in ${sql.raw(opening)}${JSON.stringify(ids)}${sql.raw(closing)}`;
}

export const longListsForPostgres = (text: string): string =>
  text.replaceAll(longList, "(select json_array_elements_text(cast(? as json)))");

/** For judging the rest of a statement. */
export const withoutLongLists = (text: string): string => text.replaceAll(longList, "(?)");
