import type { Terms } from "./terms.ts";

// How well an entry matches, in SQL and again in JavaScript, for rows that are not indexed yet.
//
// Each term earns points in each field: half of `mostPoints` for one occurrence, two thirds for
// two, and so on. The score follows from the row and the search alone. Statistics of other rows
// would move it between two pages, and tell of rows that rules hide.

const mostPoints = 10_000;
/** With this, one prefix in a field outweighs any number of whole words in the later ones. */
const fieldRatio = 5;
/** Later fields weigh the same as the last of these, which keeps a term's points in 32 bits. */
const rankedFields = 8;

const weightOf = (place: number, fieldCount: number): number =>
  fieldRatio ** Math.max(0, Math.min(fieldCount, rankedFields) - 1 - place);

/** SQL for the points that one term earns in these columns. */
export function pointsSql(columns: string[], term: string): string {
  const points = columns.map((column, place) => {
    const bytes = `octet_length(${column}) - octet_length(replace(${column}, ${term}, ''))`;
    const count = `(${bytes}) / octet_length(${term})`;
    return `${weightOf(place, columns.length)} * (${mostPoints} - ${mostPoints} / (${count} + 1))`;
  });
  return points.join(" + ");
}

/** The score of an entry's texts, or undefined if they do not match. */
export function scoreOf(texts: string[], { required, scored }: Terms): number | undefined {
  if (!required.every((term) => texts.some((text) => text.includes(term)))) return undefined;
  let score = 0;
  for (const term of scored) {
    for (const [place, text] of texts.entries()) {
      const count = text.split(term).length - 1;
      score += weightOf(place, texts.length) * (mostPoints - Math.floor(mostPoints / (count + 1)));
    }
  }
  return score;
}
