// Writes an element's props as HTML attributes: escaped, and with script URLs blocked.

import { BothyError } from "../schema/error.ts";
import { escapeHtml, Markup } from "./markup.ts";

const aliases: Record<string, string> = { className: "class", htmlFor: "for" };
/** A name without any character that could end the attribute or its tag. */
const validName = /^[^\s"'<>/=`\\\p{Cc}]+$/u;
const namesThatSpellBooleans = /^(aria-|data-|hx-)|^(contenteditable|draggable|spellcheck|value)$/i;
const namesThatTakeUrls = /^(href|src|action|formaction|data|xlink:href)$/i;

/** How to write the attribute of one name. */
interface AttributeFormat {
  /** ` name="`, ready to write. */
  opening: string;
  /** Whether a boolean is written as "true" or "false". If not, false omits the attribute. */
  spellsBooleans: boolean;
  takesUrl: boolean;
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
  const format = {
    opening: ` ${name}="`,
    spellsBooleans: namesThatSpellBooleans.test(key),
    takesUrl: namesThatTakeUrls.test(key),
  };
  if (cachedFormats.size < mostCachedFormats) cachedFormats.set(key, format);
  return format;
}

/** Whether a URL is a script. Browsers ignore control characters and spaces in a scheme. */
const runsScript = (url: string): boolean =>
  url.includes(":") && /^(javascript|vbscript):/i.test(url.replace(/[\p{Cc} ]/gu, ""));

/** "fontSize" is "font-size". A custom property, such as "--myColor", keeps its case. */
const cssName = (key: string): string =>
  key.startsWith("--") ? key : key.replace(/[A-Z]/g, "-$&").toLowerCase();

const styleText = (style: object): string =>
  Object.entries(style)
    .filter(([, value]) => value !== null && value !== undefined)
    .map(([key, value]) => `${cssName(key)}:${value}`)
    .join(";");

/** The text, not yet escaped, for a value that is not a string. */
function textOf(key: string, value: unknown): string {
  if (typeof value === "function" || value instanceof Promise) {
    const kind = typeof value === "function" ? "a function" : "a promise";
    throw new BothyError(
      "E_HTML_ATTRIBUTE",
      `The attribute ${key} is ${kind}. It must be text by the time it is written.`,
    );
  }
  if (value instanceof Date) return value.toISOString();
  if (typeof value !== "object" || value === null || value instanceof URL) return String(value);
  // Objects are for hx-vals, hx-headers and their like, which read JSON.
  return key === "style" ? styleText(value) : JSON.stringify(value);
}

/** An element's props as HTML attributes, each with a leading space. */
export function writeAttributes(props: Record<string, unknown>): string {
  let html = "";
  for (const key in props) {
    if (key === "children") continue;
    const value = props[key];
    if (value === undefined || value === null) continue;

    const { opening, spellsBooleans, takesUrl } = cachedFormats.get(key) ?? newAttributeFormat(key);
    if (typeof value === "boolean" && !spellsBooleans) {
      if (value) html += `${opening}"`;
    } else if (value instanceof Markup) {
      html += `${opening}${value.toString().replaceAll('"', "&quot;")}"`;
    } else {
      const text = typeof value === "string" ? value : textOf(key, value);
      const safeText = takesUrl && runsScript(text) ? "about:blank#blocked" : escapeHtml(text);
      html += `${opening}${safeText}"`;
    }
  }
  return html;
}
