// Says in words what a live view follows, for the dashboard and for `DEBUG_REQUESTS`.

import type { FollowedQuery } from "../../db/following/followed-queries.ts";
import type { RowFilter } from "../../db/following/row-filter.ts";

/** Some rows of a table: those found by these fields, or with none, all. Values may be private. */
export type Followed = Pick<RowFilter, "table" | "fields">;

export const describeFollowed = ({ table, fields }: Followed): string =>
  fields.length === 0 ? `${table} (whole table)` : `${table} by ${fields.toSorted().join(" and ")}`;

/** What some queries follow, in order and each once. A whole table takes in its rows. */
export function followedBy(queries: Iterable<FollowedQuery>): Followed[] {
  const filters = [...queries].flatMap((query) => query.filters);
  const whole = new Set(filters.filter(({ fields }) => fields.length === 0).map((f) => f.table));
  const described = new Map(
    filters
      .filter(({ table, fields }) => fields.length === 0 || !whole.has(table))
      .map(({ table, fields }) => [describeFollowed({ table, fields }), { table, fields }]),
  );
  return [...described].sort(([a], [b]) => a.localeCompare(b)).map(([, followed]) => followed);
}

/** The line that `DEBUG_REQUESTS` logs. */
export function followingLine(name: string, queries: Iterable<FollowedQuery>): string {
  const list = followedBy(queries).map(describeFollowed).join(", ") || "no table";
  return `The live view ${JSON.stringify(name)} follows ${list}`;
}
