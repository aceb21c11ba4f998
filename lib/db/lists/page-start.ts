import { hash } from "node:crypto";
import { inArray } from "drizzle-orm";
import { encodeJson } from "../documents/json.ts";
import { type CursorUse, cursorError, readCursor, writeCursor } from "./cursor.ts";
import { listError } from "./options.ts";
import type { PageLink, PageStart } from "./read-page.ts";
import { type ListSource, readRows } from "./read-rows.ts";
import type { SortKey } from "./sort-keys.ts";

// What a cursor holds. As a rule that is the sort values of the row beside the page, so it does not
// matter what becomes of that row. Values too long for a URL are left in the database: the cursor
// then names that row and the page's own first row, and either one will do.

const mostPlaceBytes = 3000;

/** A row's id, and a digest of the sort values that it had. */
type Anchor = [id: string, digest: string];

const digestOf = (place: unknown[]): string => hash("sha256", encodeJson(place), "base64url");
const anchorOf = (place: unknown[]): Anchor => [place.at(-1) as string, digestOf(place)];

/** The cursor that leads to a page. */
export function cursorOf(use: CursorUse, { isBackward, place, firstPlace }: PageLink): string {
  const direction = Number(isBackward);
  if (!place) return writeCursor(use, [direction]);
  if (place.some(Buffer.isBuffer)) {
    throw listError(
      use.label,
      "orderBy gives bytes, which a cursor cannot hold. Wrap it in hex().",
    );
  }
  if (Buffer.byteLength(encodeJson(place)) <= mostPlaceBytes) {
    return writeCursor(use, [direction, place]);
  }
  return writeCursor(use, [direction, null, [place, firstPlace].map(anchorOf)]);
}

/** Where the page of a cursor starts. */
export async function startOf(
  use: CursorUse,
  cursor: unknown,
  source: ListSource,
  keys: SortKey[],
): Promise<PageStart> {
  const [direction, place, anchors] = readCursor(use, cursor) as [number, unknown[]?, Anchor[]?];
  const isBackward = direction === 1;
  if (!anchors) return { isBackward, place };

  const ids = anchors.map(([id]) => id);
  const where = inArray(source.table.id, ids);
  const found = await readRows({ ...source, where }, { keys, limit: ids.length });
  const [beside, first] = anchors.map(([, digest]) =>
    found.find((row) => digestOf(row.place) === digest),
  );
  if (beside) return { isBackward, place: beside.place };
  if (first) return { isBackward, place: first.place, includesPlace: true };
  throw cursorError(use.label, "The rows at the cursor have been changed or deleted.");
}
