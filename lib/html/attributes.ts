// Writes an element's props as HTML attributes: escaped, and with script URLs blocked.

import { BothyError } from "../schema/error.ts";
import { escapeHtml, Markup } from "./markup.ts";
import {
  animatesUrl,
  blockedUrl,
  runsScript,
  takesAnimationValues,
  takesUrl,
  withReferencesRead,
} from "./script-urls.ts";

const aliases: Record<string, string> = { className: "class", htmlFor: "for" };
/** A name without any character that could end the attribute or its tag. */
const validName = /^[^\s"'<>/=`\\\p{Cc}]+$/u;
const namesThatSpellBooleans = /^(aria-|data-|hx-)|^(contenteditable|draggable|spellcheck|value)$/i;

/** How to write the attribute of one name. */
interface AttributeFormat {
  /** ` name="`, ready to write. */
  opening: string;
  /** Whether a boolean is written as "true" or "false". If not, false omits the attribute. */
  spellsBooleans: boolean;
  /** Whether the value is an address, or a list of values that an SVG animation may make one. */
  holds: "url" | "animation" | undefined;
}

// Names nearly always come from source code, so checking each only once is most of what makes
// rendering fast. The bound is for names that are spread from data.
const cachedFormats = new Map<string, AttributeFormat>();
const mostCachedFormats = 2000;

function newAttributeFormat(key: string): AttributeFormat {
  if (!validName.test(key)) {
    throw new BothyError("E_HTML_NAME", `${JSON.stringify(key)} is not an attribute name.`);
  }
  const name = Object.hasOwn(aliases, key) ? aliases[key] : key;
  const format: AttributeFormat = {
    opening: ` ${name}="`,
    spellsBooleans: namesThatSpellBooleans.test(key),
    holds: takesUrl(key) ? "url" : takesAnimationValues(key) ? "animation" : undefined,
  };
  if (cachedFormats.size < mostCachedFormats) cachedFormats.set(key, format);
  return format;
}

/** "fontSize" is "font-size". A custom property, such as "--myColor", keeps its case. */
const cssName = (key: string): string =>
  key.startsWith("--") ? key : key.replace(/[A-Z]/g, "-$&").toLowerCase();

const styleText = (style: object): string =>
  Object.entries(style)
    .filter(([, value]) => value !== null && value !== undefined)
    .map(([key, value]) => `${cssName(key)}:${value}`)
    .join(";");

/** The text for a value that is not a string. Only that of markup is escaped already. */
function textOf(key: string, value: unknown): string {
  if (typeof value === "function" || value instanceof Promise) {
    const kind = typeof value === "function" ? "a function" : "a promise";
    throw new BothyError(
      "E_HTML_ATTRIBUTE",
      `The attribute ${key} is ${kind}. It must be text by the time it is written.`,
    );
  }
  if (value instanceof Date) return value.toISOString();
  if (typeof value !== "object" || value === null) return String(value);
  if (value instanceof URL || value instanceof String || value instanceof Markup)
    return String(value);
  // Objects are for hx-vals, hx-headers and their like, which read JSON.
  return key === "style" ? styleText(value) : JSON.stringify(value);
}

/**
 * The address that a value stands for. An object is written as JSON, which a browser would not run,
 * but a script on the page may well take the address out of it.
 */
function addressIn(value: unknown, text: string): string {
  if (value instanceof Markup) return withReferencesRead(text);
  if (typeof value !== "object" || runsScript(text)) return text;
  try {
    return String(value);
  } catch {
    // An object with no prototype has no text of its own.
    return text;
  }
}

/** An element's props as HTML attributes, each with a leading space. */
export function writeAttributes(props: Record<string, unknown>): string {
  let html = "";
  for (const key in props) {
    if (key === "children") continue;
    const value = props[key];
    if (value === undefined || value === null) continue;

    const { opening, spellsBooleans, holds } = cachedFormats.get(key) ?? newAttributeFormat(key);
    if (typeof value === "boolean" && !spellsBooleans) {
      if (value) html += `${opening}"`;
      continue;
    }

    const text = typeof value === "string" ? value : textOf(key, value);
    const isScript =
      holds === "url"
        ? runsScript(addressIn(value, text))
        : holds && animatesUrl(props) && addressIn(value, text).split(";").some(runsScript);
    if (isScript) html += `${opening}${blockedUrl}"`;
    else if (value instanceof Markup) html += `${opening}${text.replaceAll('"', "&quot;")}"`;
    else html += `${opening}${escapeHtml(text)}"`;
  }
  return html;
}
