// Matches content types against ranges such as "text/*", for `consumes` and `produces`.
//
// The negotiator package would choose otherwise. It breaks a tie by the client's order and not the
// route's, finds no match for "application/json;charset=utf-8", and takes no range as an offer.

import { parseAccept } from "../hono-internals.ts";

export const jsonType = "application/json";

/** Whether a type is JSON or is built on it, as "application/problem+json" is. */
export const isJson = (type: string): boolean => type === jsonType || type.endsWith("+json");

/** How exactly a range names a type. The greater, the more exact. */
const exactness = { none: 0, anyType: 1, anySubtype: 2, exact: 3 };

function exactnessOf(range: string, type: string): number {
  if (range === type) return exactness.exact;
  if (range === "*/*") return exactness.anyType;
  if (range.endsWith("/*") && type.startsWith(range.slice(0, -1))) return exactness.anySubtype;
  return exactness.none;
}

/** Returns the item whose range names a type most exactly. Among equals the first wins. */
export function bestMatch<Item>(
  items: readonly Item[],
  rangeOf: (item: Item) => string,
  type: string,
): Item | undefined {
  let best: Item | undefined;
  let bestExactness = exactness.none;
  for (const item of items) {
    const itemExactness = exactnessOf(rangeOf(item), type);
    if (itemExactness > bestExactness) {
      best = item;
      bestExactness = itemExactness;
    }
  }
  return best;
}

/** Returns the type on offer that an Accept header likes best. Among equals the first wins. */
export function negotiate(
  offered: readonly string[],
  accept: string | undefined,
): string | undefined {
  if (!accept || accept === "*/*") return offered[0];

  const wanted = parseAccept(accept.toLowerCase());
  const qualities = offered.map((offer) => {
    // An offer may itself be a range: "image/*" serves a client that wants "image/png".
    const match =
      bestMatch(wanted, ({ type }) => type, offer) ??
      wanted.find(({ type }) => exactnessOf(offer, type) > exactness.none);
    return match?.q ?? 0;
  });

  const bestQuality = Math.max(...qualities);
  return bestQuality > 0 ? offered[qualities.indexOf(bestQuality)] : undefined;
}
