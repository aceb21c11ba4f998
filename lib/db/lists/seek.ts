import { and, Column, type SQL, sql } from "drizzle-orm";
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
function fromPlace(keys: SortKey[], place: unknown[]): SQL {
  const count = comparableCount(keys, place);
  if (count === keys.length) return compare(keys, place, true);
  if (count > 0) {
    const leading = keys.slice(0, count);
    const rest = fromPlace(keys.slice(count), place.slice(count));
    const isPast = compare(leading, place, false);
    return sql`(${compare(leading, place, true)} and (${isPast} or ${rest}))`;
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

/** Neighbouring rows of a list that one walk along an index can find. */
interface ListStretch {
  where: SQL | undefined;
  keys: SortKey[];
}

/**
 * The rows from a place on, or from the start, as one stretch or two. If the first key is a field
 * that may be absent, the rows with a value and those without are read apart: neither engine seeks
 * for `a < ? or a is null`, and Postgres's indexes have NULL at the other end than our order.
 */
export function stretchesOf(
  keys: SortKey[],
  place: unknown[] | undefined,
  isPostgres: boolean,
): ListStretch[] {
  const [first, ...others] = keys as [SortKey, ...SortKey[]];
  const { value, nulls } = first;
  if (nulls === "none" || !(value instanceof Column)) {
    return [{ where: place && fromPlace(keys, place), keys }];
  }

  const presentKeys: SortKey[] = [{ ...first, nulls: "none" }, ...others];
  const present = { where: sql`${value} is not null`, keys: presentKeys };
  // Postgres walks an index on the field only if the order names it, as that index has it.
  const isDescending = others[0]?.isDescending ?? false;
  const asIndexed: SortKey = { ...first, isDescending, nulls: isDescending ? "first" : "last" };
  const absent = {
    where: sql`${value} is null`,
    keys: isPostgres ? [asIndexed, ...others] : others,
  };
  const stretches = nulls === "first" ? [absent, present] : [present, absent];
  if (!place) return stretches;

  const [current, start] =
    place[0] === null
      ? [absent, fromPlace(others, place.slice(1))]
      : [present, fromPlace(presentKeys, place)];
  const later = stretches.slice(stretches.indexOf(current) + 1);
  return [{ ...current, where: and(current.where, start) }, ...later];
}
