import type { SoughtToken } from "../engines/search-sql.ts";
import { isUnspaced, tokensOfWord, wordsOf } from "./words.ts";

// What a search looks for. A *term* is a piece of text to find in an entry's words: " cat " is the
// whole word, " cat" any word that starts so, and "東京" a part of unspaced text.

export interface Terms {
  /** A match has each of these in one of its fields. */
  required: string[];
  /** These raise its score. They include the required ones. */
  scored: string[];
  /** By these, the engine's index finds the entries that are worth looking at. */
  tokens: SoughtToken[];
}

/** More would hardly narrow a search down, and the terms are checked anyway. */
const mostTokens = 16;

/** Segmenting takes the square of a text's length, so it is done in parts. */
const partToSegment = /.{1,200}/gu;
let segmenter: Intl.Segmenter | undefined;

/**
 * The words in unspaced text, by ICU's dictionaries. Only searches are split so. However that is
 * done, a text that contains the whole contains each piece.
 */
function piecesOf(run: string): string[] {
  const pieces: string[] = [];
  segmenter ??= new Intl.Segmenter("en", { granularity: "word" });
  for (const [part] of run.matchAll(partToSegment)) {
    for (const { segment } of segmenter.segment(part)) pieces.push(segment);
  }
  return pieces;
}

function tokensOfTerm(term: string): SoughtToken[] {
  const tokens = tokensOfWord(term.trim());
  // More may follow the last character of unspaced text, and the pair before it covers it.
  if (tokens.length > 1) return tokens.slice(0, -1).map((token) => ({ token, isPrefix: false }));
  return tokens.map((token) => ({ token, isPrefix: !term.endsWith(" ") }));
}

/** A word's first letter is slow to look up and narrows little down, so it is a last resort. */
const isInitial = (term: string): boolean => /^ .$/.test(term);

/** The longest tokens, which are likely to be the rarest. */
function bestTokens(required: string[]): SoughtToken[] {
  return required
    .filter((term) => required.length === 1 || !isInitial(term))
    .flatMap(tokensOfTerm)
    .sort((one, other) => other.token.length - one.token.length)
    .slice(0, mostTokens);
}

/** There are none for a text without words. */
export function termsOf(text: string): Terms {
  const words = wordsOf(text);
  const required = new Set<string>();
  /** The last word as a whole, and unspaced text in one piece. */
  const better = new Set<string>();
  for (const word of new Set(words.slice(0, -1))) {
    if (!isUnspaced(word)) required.add(` ${word} `);
  }
  for (const run of new Set(words.filter(isUnspaced))) {
    for (const piece of piecesOf(run)) required.add(piece);
    better.add(run);
  }
  const last = words.at(-1);
  if (last !== undefined && !isUnspaced(last)) {
    required.add(` ${last}`);
    better.add(` ${last} `);
  }
  return {
    required: [...required],
    scored: [...required.union(better)],
    tokens: bestTokens([...required]),
  };
}
