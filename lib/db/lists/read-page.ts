import type { Row } from "../documents/doc-info.ts";
import type { Cursor } from "./cursor.ts";
import { type ListSource, readRows } from "./read-rows.ts";
import { reversed, type SortKey } from "./sort-keys.ts";

export interface PageRequest extends Cursor {
  keys: SortKey[];
  limit: number;
  offset: number;
}

export interface FoundPage {
  rows: Row[];
  next: Cursor | undefined;
  previous: Cursor | undefined;
}

const isSamePlace = (one: unknown[], other: unknown[]): boolean =>
  one.every((value, index) => value === other[index]);

/** Reads one page, and finds out whether there is another on each side of it. */
export async function readPage(source: ListSource, request: PageRequest): Promise<FoundPage> {
  const { isBackward, place, limit, offset } = request;
  // "Ahead" and "behind" go by the direction of reading, which is against the order for `previous`.
  const keys = isBackward ? request.keys.map(reversed) : request.keys;

  // The page is read with the row on each side of it, which shows that there is more on that side.
  const hasStart = place !== undefined || offset > 0;
  const range = { keys, from: place, limit: limit + (hasStart ? 2 : 1) };
  const found = await readRows(source, { ...range, offset: Math.max(offset - 1, 0) });
  const [first] = found;
  const startsBehind = first !== undefined && (place ? isSamePlace(first.place, place) : hasStart);
  if (startsBehind) found.shift();

  let hasBehind = startsBehind;
  if (hasStart && !startsBehind) {
    // The cursor's own row has gone or moved, or the offset is past the end.
    const others = await readRows(source, { keys: keys.map(reversed), from: place, limit: 1 });
    hasBehind = others.length > 0;
  }

  const page = found.slice(0, limit);
  const ahead = found.length > limit ? { isBackward, place: page.at(-1)?.place } : undefined;
  const behind = hasBehind ? { isBackward: !isBackward, place: page[0]?.place } : undefined;
  const rows = page.map(({ row }) => row);
  return isBackward
    ? { rows: rows.reverse(), next: behind, previous: ahead }
    : { rows, next: ahead, previous: behind };
}
