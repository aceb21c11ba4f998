// Matches content types against ranges such as "text/*", for `consumes` and `produces`.
//
// The negotiator package would choose otherwise. It breaks a tie by the client's order and not the
// route's, finds no match for "application/json;charset=utf-8", and takes no range as an offer.

import { BothyError } from "../../schema/error.ts";
import { parseAccept } from "../hono-internals.ts";

export const jsonType = "application/json";

/** Whether a type is JSON or is built on it, as "application/problem+json" is. */
export const isJson = (type: string): boolean => type === jsonType || type.endsWith("+json");

/** Whether a type is one that markup can be sent as. */
export const isMarkupType = (type: string): boolean => type === "text/html" || type.endsWith("xml");

/** Returns a Content-Type's media type, in lower case. */
export const withoutParameters = (contentType: string | null | undefined): string | undefined =>
  contentType?.split(";")[0]?.trim().toLowerCase();

/** Returns the Content-Type for a media type. Text is always sent as UTF-8. */
export const withCharset = (type: string): string =>
  type.startsWith("text/") ? `${type}; charset=utf-8` : type;

/** How exactly a range names a type. The greater, the more exact. */
const exactness = { none: 0, anyType: 1, anySubtype: 2, exact: 3 };

function exactnessOf(range: string, type: string): number {
  if (range === type) return exactness.exact;
  if (range === "*/*") return exactness.anyType;
  if (range.endsWith("/*") && type.startsWith(range.slice(0, -1))) return exactness.anySubtype;
  return exactness.none;
}

/** Whether a type is a range, or lies in it. */
export const isInRange = (range: string, type: string): boolean =>
  exactnessOf(range, type) > exactness.none;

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

type Wanted = ReturnType<typeof parseAccept>;

const rangesOf = (accept: string): Wanted => parseAccept(accept.toLowerCase());

function qualityOf(offer: string, wanted: Wanted): number {
  const ofWhole = bestMatch(wanted, ({ type }) => type, offer)?.q ?? 0;
  if (!offer.endsWith("*")) return ofWhole;
  // An offer may itself be a range: "image/*" serves a client that wants "image/png".
  const ofBestPart = wanted.find(({ type }) => isInRange(offer, type))?.q ?? 0;
  return Math.max(ofWhole, ofBestPart);
}

/** Returns the type on offer that an Accept header likes best. Among equals the first wins. */
export function negotiate(
  offered: readonly string[],
  accept: string | undefined,
): string | undefined {
  if (!accept || accept === "*/*") return offered[0];

  const wanted = rangesOf(accept);
  const qualities = offered.map((offer) => qualityOf(offer, wanted));
  const bestQuality = Math.max(...qualities);
  return bestQuality > 0 ? offered[qualities.indexOf(bestQuality)] : undefined;
}

/** Whether an Accept header allows a type. */
export const accepts = (accept: string | undefined, type: string): boolean =>
  negotiate([type], accept) !== undefined;

/** Whether an Accept header rules a type out with `q=0`, which is more than not naming it. */
export const rulesOut = (accept: string | undefined, type: string): boolean =>
  accept?.includes("=0") === true &&
  bestMatch(rangesOf(accept), (range) => range.type, type)?.q === 0;

/** Like {@link accepts}, but a client that takes JSON also takes a type that is built on it. */
export const acceptsAnswer = (accept: string | undefined, type: string): boolean =>
  accepts(accept, type) || (isJson(type) && accepts(accept, jsonType) && !rulesOut(accept, type));

/** Returns how much an Accept header likes the types that have a word, such as "json", in them. */
export function likingFor(accept: string, word: string): number {
  if (!accept.toLowerCase().includes(word)) return 0;
  return rangesOf(accept).find(({ type }) => type.includes(word))?.q ?? 0;
}

/** A 406 for a client that accepts none of these types. */
export function notAcceptable(offered: readonly string[]): BothyError {
  const types = offered.join(" or ");
  const message = `This address answers in ${types}, which the Accept header does not allow.`;
  return new BothyError("E_NOT_ACCEPTABLE", message, { status: 406 });
}
