import type { Row } from "../documents/doc-info.ts";
import { type ListSource, type PlacedRow, readRows } from "./read-rows.ts";
import { reversed, type SortKey } from "./sort-keys.ts";

export interface PageStart {
  /** Whether the page is the one before `place`, and not the one after it. */
  isBackward: boolean;
  /** The sort values of the row beside the page. With none, the page is at an end of the list. */
  place?: unknown[];
  /** Whether the row in that place belongs to the page after all. */
  includesPlace?: boolean;
}

/** The way to a neighbouring page. */
export interface PageLink extends PageStart {
  /** The sort values of that page's nearest row. */
  firstPlace: unknown[];
}

export interface PageRequest extends PageStart {
  keys: SortKey[];
  limit: number;
  offset: number;
}

export interface FoundPage {
  rows: Row[];
  next: PageLink | undefined;
  previous: PageLink | undefined;
}

const isAt = (row: PlacedRow | undefined, place: unknown[] | undefined): boolean =>
  place?.every((value, index) => value === row?.place[index]) ?? false;

const linkTo = (
  first: PlacedRow,
  beside: PlacedRow | undefined,
  isBackward: boolean,
): PageLink => ({
  isBackward,
  place: beside?.place,
  firstPlace: first.place,
});

/** Reads one page, and finds out whether there is another on each side of it. */
export async function readPage(source: ListSource, request: PageRequest): Promise<FoundPage> {
  const { isBackward, place, includesPlace, limit, offset } = request;
  // "Ahead" and "behind" go by the direction of reading, which is against the order for `previous`.
  const keys = isBackward ? request.keys.map(reversed) : request.keys;

  // The page is read with the row on each side of it, which shows that there is more on that side.
  const isInside = place !== undefined || offset > 0;
  const range = { keys, from: place, limit: limit + (isInside ? 2 : 1) };
  const found = await readRows(source, { ...range, offset: Math.max(offset - 1, 0) });
  const startsBehind = offset > 0 || (!includesPlace && isAt(found[0], place));
  let rowBehind = startsBehind ? found.shift() : undefined;
  if (isInside && !rowBehind) {
    // The cursor's own row has gone or moved, or the offset is past the end.
    const others = await readRows(source, { keys: keys.map(reversed), from: place, limit: 2 });
    rowBehind = others.find((row) => !isAt(row, place));
  }

  const page = found.slice(0, limit);
  const rowAhead = found[limit];
  const ahead = rowAhead && linkTo(rowAhead, page.at(-1), isBackward);
  const behind = rowBehind && linkTo(rowBehind, page[0], !isBackward);
  const rows = page.map(({ row }) => row);
  return isBackward
    ? { rows: rows.reverse(), next: behind, previous: ahead }
    : { rows, next: ahead, previous: behind };
}
