import { capitalise } from "../../schema/capitalise.ts";
import { BothyError } from "../../schema/error.ts";

/** One name in each of the forms that code needs, such as "blogPost", "BlogPost", "blog-post" and "blog post". */
export interface Name {
  camel: string;
  pascal: string;
  kebab: string;
  text: string;
  /** `text` with a capital. */
  title: string;
}

/** Splits at anything but letters and digits, and where the case changes. */
export function nameFrom(given: string): Name {
  const spaced = given.replace(/(?<=[\p{Ll}\d])(?=\p{Lu})|(?<=\p{Lu})(?=\p{Lu}\p{Ll}{2})/gu, " ");
  const words = spaced.toLowerCase().match(/[\p{L}\p{M}\p{N}]+/gu) ?? [];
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

/** The name of a feature or document, as it was typed. */
export function parseName(given: string): Name {
  if (/^[A-Za-z][\w -]{0,39}$/.test(given)) return nameFrom(given);
  const hint = given.includes(":") ? " The name comes before the fields." : "";
  const rule =
    "Start with a letter, and use up to 40 letters (a to z), digits, hyphens and underscores.";
  throw new BothyError("E_GEN_NAME", `${JSON.stringify(given)} cannot be a name. ${rule}${hint}`);
}

const plurals: [RegExp, string][] = [
  [/\bperson$/, "people"],
  [/\bchild$/, "children"],
  [/sis$/, "ses"],
  [/(ss|us|x|ch|sh|z)$/, "$1es"],
  [/([^aeiou])y$/, "$1ies"],
  [/s?$/, "s"],
];

/** A fair guess, for a heading and a path. A word that looks plural is left as it is. */
export function pluralOf({ text }: Name): Name {
  const [ending, plural] = plurals.find(([pattern]) => pattern.test(text)) as [RegExp, string];
  return nameFrom(text.replace(ending, plural));
}

const reserved =
  `arguments await break case catch class const constructor continue debugger default delete do else enum
  export extends false finally for function if implements import in instanceof interface let new null package private
  protected public return static super switch then this throw true try type typeof var void while with yield`.split(
    /\s+/,
  );

/** A name for a variable: `wanted`, or where that would clash, `wanted` with a suffix. */
export function freeName(wanted: string, suffix: string, taken: ReadonlySet<string>): string {
  const clashes = taken.has(wanted) || reserved.includes(wanted) || wanted in globalThis;
  return clashes ? freeName(wanted + suffix, suffix, taken) : wanted;
}
