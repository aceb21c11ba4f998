import { BothyError } from "../schema/error.ts";
import { escapeHtml, Markup } from "./markup.ts";

const aliases: Record<string, string> = { className: "class", htmlFor: "for" };
const validName = /^[^\s"'<>/=`\\\p{Cc}]+$/u;
/** Attributes for which "true" and "false" are values. For the others, false leaves the attribute out. */
const takesWord = /^(aria-|data-|hx-)|^(contenteditable|draggable|spellcheck|value)$/i;
const takesUrl = /^(href|src|action|formaction|data|xlink:href)$/i;

interface Attribute {
  /** ` name="`, ready to write. */
  opening: string;
  word: boolean;
  url: boolean;
}

// Names nearly always come from source code, so checking each once is most of what makes rendering fast. The bound
// is for names spread from data.
const known = new Map<string, Attribute>();
const mostKnown = 2000;

function describe(key: string): Attribute {
  if (!validName.test(key))
    throw new BothyError("E_HTML_NAME", `${JSON.stringify(key)} is not an attribute name.`);
  const name = Object.hasOwn(aliases, key) ? aliases[key] : key;
  const attribute = { opening: ` ${name}="`, word: takesWord.test(key), url: takesUrl.test(key) };
  if (known.size < mostKnown) known.set(key, attribute);
  return attribute;
}

/** Browsers pass over control characters and spaces when they read a scheme. */
const runsScript = (url: string): boolean =>
  url.includes(":") && /^(javascript|vbscript):/i.test(url.replace(/[\p{Cc} ]/gu, ""));

const styleText = (style: object): string =>
  Object.entries(style)
    .filter(([, value]) => value !== null && value !== undefined)
    .map(
      ([key, value]) =>
        `${key.startsWith("--") ? key : key.replace(/[A-Z]/g, "-$&").toLowerCase()}:${value}`,
    )
    .join(";");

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
    const { opening, word, url } = known.get(key) ?? describe(key);
    if (typeof value === "boolean" && !word) {
      if (value) html += `${opening}"`;
    } else if (value instanceof Markup)
      html += `${opening}${value.toString().replaceAll('"', "&quot;")}"`;
    else {
      const text = typeof value === "string" ? value : textOf(key, value);
      html += `${opening}${url && runsScript(text) ? "about:blank#blocked" : escapeHtml(text)}"`;
    }
  }
  return html;
}
