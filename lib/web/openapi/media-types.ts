import { parseAccept } from "hono/utils/accept";

export const jsonType = "application/json";

export const isJson = (type: string): boolean => type === jsonType || type.endsWith("+json");

/** How exactly a range such as "text/*" names a type, from 3 down to 0 for not at all. */
function exactness(range: string, type: string): number {
  if (range === type) return 3;
  if (range === "*/*") return 1;
  return range.endsWith("/*") && type.startsWith(range.slice(0, -1)) ? 2 : 0;
}

/** The item whose range names a type most exactly. */
export function matching<T>(
  items: readonly T[],
  rangeOf: (item: T) => string,
  type: string,
): T | undefined {
  const scores = items.map((item) => exactness(rangeOf(item), type));
  return items[scores.indexOf(Math.max(1, ...scores))];
}

/** The type on offer that an Accept header likes best. Among equals the first wins. */
export function negotiate(
  offered: readonly string[],
  accept: string | undefined,
): string | undefined {
  if (!accept || accept === "*/*") return offered[0];
  const wanted = parseAccept(accept.toLowerCase());
  const weights = offered.map((type) => {
    const covering = matching(wanted, (range) => range.type, type);
    return (covering ?? wanted.find((range) => exactness(type, range.type) > 0))?.q ?? 0;
  });
  const best = Math.max(...weights);
  return best > 0 ? offered[weights.indexOf(best)] : undefined;
}
