import { capitalise } from "../../schema/capitalise.ts";
import { BothyError } from "../../schema/error.ts";

/** One name in each of the forms that generated code needs. */
export interface NameForms {
  /** "blogPost" */
  camel: string;
  /** "BlogPost" */
  pascal: string;
  /** "blog-post" */
  kebab: string;
  /** "blog post" */
  text: string;
  /** "Blog post" */
  title: string;
}

/** The place between two words that only their case tells apart: blog|Post, API|Key, not API|s. */
const caseBoundary = /(?<=[\p{Ll}\d])(?=\p{Lu})|(?<=\p{Lu})(?=\p{Lu}\p{Ll}{2})/gu;
/** A run of letters, accents and digits, in any script. */
const wordPattern = /[\p{L}\p{M}\p{N}]+/gu;

/** Splits at anything but letters and digits, and where the case changes. */
export function nameFrom(phrase: string): NameForms {
  const words = phrase.replace(caseBoundary, " ").toLowerCase().match(wordPattern) ?? [];
  const text = words.join(" ");
  const camel = words.map((word, index) => (index === 0 ? word : capitalise(word))).join("");
  return {
    camel,
    pascal: capitalise(camel),
    kebab: words.join("-"),
    text,
    title: capitalise(text),
  };
}

/** Checks the name of a feature or document, as it was typed. */
export function parseName(typed: string): NameForms {
  if (/^[A-Za-z][\w -]{0,39}$/.test(typed)) return nameFrom(typed);

  const hint = typed.includes(":") ? " The name comes before the fields." : "";
  const rule =
    "Start with a letter, and use up to 40 letters (a to z), digits, hyphens and underscores.";
  throw new BothyError("E_GEN_NAME", `${JSON.stringify(typed)} cannot be a name. ${rule}${hint}`);
}

/** The first rule that matches is used. The last matches every word. */
const pluralRules: [ending: RegExp, replacement: string][] = [
  [/\bperson$/, "people"],
  [/\bchild$/, "children"],
  [/sis$/, "ses"],
  [/(ss|us|x|ch|sh|z)$/, "$1es"],
  [/([^aeiou])y$/, "$1ies"],
  [/s?$/, "s"],
];

/** Guesses the plural, for a heading and a path. A word that looks plural is left as it is. */
export function pluralOf({ text }: NameForms): NameForms {
  const rule = pluralRules.find(([ending]) => ending.test(text));
  return nameFrom(rule ? text.replace(...rule) : text);
}

const reservedWords = `arguments await break case catch class const constructor continue debugger
  default delete do else enum export extends false finally for function if implements import in
  instanceof interface let new null package private protected public return static super switch
  then this throw true try type typeof var void while with yield`.split(/\s+/);

/** Returns a name for a variable: `wanted`, with `suffix` added until it clashes with nothing. */
export function freeName(wanted: string, suffix: string, taken: ReadonlySet<string>): string {
  const clashes = taken.has(wanted) || reservedWords.includes(wanted) || wanted in globalThis;
  return clashes ? freeName(wanted + suffix, suffix, taken) : wanted;
}
