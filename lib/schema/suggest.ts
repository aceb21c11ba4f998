// Finds the name that a misspelt one was meant to be, for the "Did you mean" of an error.
//
// The distance is our own. fastest-levenshtein and leven count a swap of two letters as two edits,
// so they miss "emial" for "email". damerau-levenshtein counts as we do, but this file is in the
// browser's bundle, and that package would add 0.4 KB to it, gzipped.

/** In characters. A word may come from a request, and comparing takes quadratic time. */
const longestWord = 64;
/** A misspelling has at most one edit for this many letters, or a single one if it is shorter. */
const lettersPerEdit = 3;

/** The fewest edits from one word to another: add, drop or change a letter, or swap neighbours. */
function editDistance(from: string, to: string): number {
  // In the row for i, entry j is the distance from the first i letters of `from` to the first j
  // letters of `to`. Each row is worked out from the two before it.
  let twoRowsUp: number[] = [];
  let rowAbove = [...Array(to.length + 1).keys()];
  for (let i = 1; i <= from.length; i++) {
    const row = [i];
    for (let j = 1; j <= to.length; j++) {
      const isSwap = i > 1 && j > 1 && from[i - 1] === to[j - 2] && from[i - 2] === to[j - 1];
      row[j] = Math.min(
        (rowAbove[j] ?? 0) + 1, // Drop a letter.
        (row[j - 1] ?? 0) + 1, // Add a letter.
        (rowAbove[j - 1] ?? 0) + (from[i - 1] === to[j - 1] ? 0 : 1), // Keep or change a letter.
        isSwap ? (twoRowsUp[j - 2] ?? 0) + 1 : Infinity,
      );
    }
    twoRowsUp = rowAbove;
    rowAbove = row;
  }
  return rowAbove[to.length] ?? 0;
}

/** The candidate that `word` is most likely a misspelling of, if any is close. Ignores case. */
export function suggest(word: string, candidates: Iterable<string>): string | undefined {
  if (word.length > longestWord) return undefined;

  let best: string | undefined;
  let editsToBeat = Math.max(1, Math.floor(word.length / lettersPerEdit)) + 1;
  for (const candidate of candidates) {
    const edits = editDistance(word.toLowerCase(), candidate.toLowerCase());
    if (edits < editsToBeat) {
      best = candidate;
      editsToBeat = edits;
    }
  }
  return best;
}

/** ` Did you mean "…"?` to end a message with, or the empty string. */
export function didYouMean(word: string, candidates: Iterable<string>): string {
  const match = suggest(word, candidates);
  return match === undefined ? "" : ` Did you mean ${JSON.stringify(match)}?`;
}
