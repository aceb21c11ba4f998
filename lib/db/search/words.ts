// Turns text into the words that are compared, in the same way for documents and for searches.

/** Raise it with any change to the words or tokens that a text gets. Indexes are then made anew. */
const rulesVersion = 2;

/** A new version of Unicode has new letters. */
export const wordsVersion = `${rulesVersion} ${process.versions.unicode}`;

/** Unicode counts these two apostrophes as letters, but people type ' for them. */
const wordCharacter = String.raw`[[\p{L}\p{N}\p{M}]--[\u02bb\u02bc]]`;
const emoji = String.raw`[\p{Extended_Pictographic}--[©®]]`;

/** Scripts that put no spaces between words, and Korean, which joins particles to them. */
const scripts = "Han Hiragana Katakana Bopomofo Yi Hangul Thai Lao Khmer Myanmar".split(" ");
const inScripts = scripts.map((script) => String.raw`\p{scx=${script}}`).join("");
const unspaced = `[[${inScripts}]&&${wordCharacter}]`;
const spaced = `[${wordCharacter}--${unspaced}]`;

const everywhere = (pattern: string): RegExp => new RegExp(pattern, "gv");

/**
 * Accents, the optional vowels of Hebrew and Arabic, and what cannot be seen. Other marks stay,
 * since they make another letter: a dakuten, or a vowel of Thai or Devanagari.
 */
const ignored = everywhere(
  String.raw`[\u0300-\u036f\u1ab0-\u1aff\u1dc0-\u1dff\u20d0-\u20ff\ufe20-\ufe2f\u0640` +
    String.raw`[\p{Mn}&&[\p{scx=Hebrew}\p{scx=Arabic}]]\p{Default_Ignorable_Code_Point}]`,
);

/** Letters that Unicode does not take apart, and what people type for them. */
const plainLetters: Record<string, string> = {
  ...{ ø: "o", ł: "l", đ: "d", ð: "d", ħ: "h", ŧ: "t" },
  ...{ æ: "ae", œ: "oe", þ: "th", ς: "σ" },
  // Persian's yeh and kaf, and the yeh without dots, become Arabic's.
  ...{ "\u06cc": "\u064a", "\u0649": "\u064a", "\u06a9": "\u0643" },
};
const specialLetter = everywhere(`[${Object.keys(plainLetters).join("")}]`);

/** Sorting marks takes the square of their number. No language has this many in a row. */
const pileOfMarks = /[\p{M}\uff9e\uff9f]{30}/gu;
/** A zero-width space, and signs that would decompose to letters and join the word before them. */
const hiddenBreak = everywhere(String.raw`(?<!${unspaced})\u200b|[™℠]`);
/** Where decomposing would join a number to its neighbour, as in "note¹", "1½" and "№5". */
const edgeOfNumber = /(?<![⁰¹²³⁴-⁹])(?=[⁰¹²³⁴-⁹])|(?=[¼-¾⅐-⅞])|(?<=№)/g;

const otherDigit = everywhere(String.raw`[\p{Nd}--[0-9]]`);

/** Unicode has each script's digits in a row from 0 to 9, and some such rows follow each other. */
function plainDigit(digit: string): string {
  const code = digit.codePointAt(0) as number;
  let first = code;
  while (/\p{Nd}/u.test(String.fromCodePoint(first - 1))) first--;
  return String((code - first) % 10);
}

/** Makes texts equal that differ only in case, accents or the form of their characters. */
function fold(text: string): string {
  return (
    text
      .replace(pileOfMarks, "$& ")
      .replace(hiddenBreak, " ")
      .replace(edgeOfNumber, " ")
      .normalize("NFKD")
      .replace(otherDigit, plainDigit)
      // In Russian, й is a letter of its own.
      .replace(/[иИ]\u0306/g, "й")
      .replace(ignored, "")
      // Only by way of upper case does ß meet ss, and ı meet i.
      .toLowerCase()
      .toUpperCase()
      .toLowerCase()
      .replace(specialLetter, (letter) => plainLetters[letter] ?? letter)
      .normalize("NFC")
      // Thai's and Lao's vowel "am", which NFC does not put together again.
      .replaceAll("\u0e4d\u0e32", "\u0e33")
      .replaceAll("\u0ecd\u0eb2", "\u0eb3")
  );
}

// None of these repeats, since a run of millions of letters would overflow a pattern's stack.
const separator = everywhere(`[^${wordCharacter}${emoji}]`);
const anyEmoji = everywhere(emoji);
const changeOfScript = everywhere(`${spaced}(?=${unspaced})|${unspaced}(?=${spaced})`);
const startsUnspaced = new RegExp(`^${unspaced}`, "v");
const notAscii = /[^\0-\x7f]/;

/** The folded words of a text. An emoji is a word, and so is a whole run of unspaced text. */
export function wordsOf(text: string): string[] {
  // Plain ASCII gets the same words in a fraction of the time.
  if (!notAscii.test(text)) return text.toLowerCase().match(/[a-z0-9]+/g) ?? [];
  return fold(text)
    .replace(separator, " ")
    .replace(anyEmoji, " $& ")
    .replace(changeOfScript, "$& ")
    .split(" ")
    .filter((word) => word !== "");
}

/** Whether a word is a run of text without spaces, any part of which can be searched for. */
export const isUnspaced = (word: string): boolean => startsUnspaced.test(word);

/** In characters. Postgres takes no token of 2 KB. */
const longestToken = 32;
const startOfWord = new RegExp(`^.{0,${longestToken}}`, "u");

/**
 * What the engine's index holds for a word: its start or, in unspaced text, each character with
 * the next one. The last character stands alone, so that every character starts a token.
 */
export function tokensOfWord(word: string): string[] {
  if (!isUnspaced(word)) {
    return [word.length <= longestToken ? word : (startOfWord.exec(word)?.[0] ?? word)];
  }
  const characters = [...word];
  return characters.map((character, place) => character + (characters[place + 1] ?? ""));
}

/** Words as an entry holds them. Each has its own space on both sides, to be counted by. */
export const spacedOut = (words: string[]): string => ` ${words.join("  ")} `;
