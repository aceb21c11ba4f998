import { type SQL, sql } from "drizzle-orm";
import type { SortKey } from "./sort-keys.ts";

// Writes the condition for "at or after this place in an order". A place is a stored value for each
// key, and the last key is the id. `(a, id) <= (?, ?)` lets both engines seek an index, where
// `a < ? or (a = ? and id <= ?)` makes them scan. So the condition starts with as long a comparison
// of that kind as the order allows.

/** How many keys, from the first, can be compared as one row. */
function comparableCount(keys: SortKey[], place: unknown[]): number {
  // A comparison leaves out the rows with no value, which is right only if those come earlier.
  const end = keys.findIndex(
    ({ isDescending, nulls }, index) =>
      isDescending !== keys[0]?.isDescending || nulls === "last" || place[index] === null,
  );
  return end === -1 ? keys.length : end;
}

function compare(keys: SortKey[], place: unknown[], orEqual: boolean): SQL {
  const operator = sql.raw((keys[0]?.isDescending ? "<" : ">") + (orEqual ? "=" : ""));
  if (keys.length === 1) return sql`${keys[0]?.value} ${operator} ${place[0]}`;
  return sql`${keys.map(({ value }) => value)} ${operator} ${place.slice(0, keys.length)}`;
}

/** The condition for the rows from a place on, the row in that very place included. */
export function fromPlace(keys: SortKey[], place: unknown[]): SQL {
  const count = comparableCount(keys, place);
  if (count === keys.length) return compare(keys, place, true);
  if (count > 0) {
    const leading = keys.slice(0, count);
    const rest = fromPlace(keys.slice(count), place.slice(count));
    return sql`(${compare(leading, place, true)} and (${compare(leading, place, false)} or ${rest}))`;
  }

  const [first, ...others] = keys as [SortKey, ...SortKey[]];
  if (place[0] !== null) {
    const withValue = fromPlace([{ ...first, nulls: "none" }, ...others], place);
    return sql`(${withValue} or ${first.value} is null)`;
  }
  const rest = fromPlace(others, place.slice(1));
  return first.nulls === "last"
    ? sql`(${first.value} is null and ${rest})`
    : sql`(${first.value} is not null or ${rest})`;
}
