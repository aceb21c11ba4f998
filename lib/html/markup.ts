// Markup, the value of a JSX expression: how children are added to it, and how it becomes HTML.

import { BothyError } from "../schema/error.ts";

/** What JSX accepts as a child. Strings are escaped; null, undefined and booleans write nothing. */
export type Child = ReadyChild | Promise<ReadyChild>;
type ReadyChild = Markup | string | number | bigint | boolean | null | undefined | Iterable<Child>;

/** A part that cannot be written yet: an async component, or one that needs the page's ctx. */
export type Deferred = (rendering: Rendering) => Child;

/** One rendering of some markup to HTML, which each deferred part is handed. */
export interface Rendering {
  /** The ctx of the request, or of whatever else the markup is rendered for. */
  ctx: unknown;
  /** The text of each inline script and stylesheet, for the content security policy to allow. */
  inline: { tag: "script" | "style"; text: string }[];
}

/**
 * Safe HTML. JSX is written straight to a string as it is evaluated, with no tree in between;
 * only the parts that have to wait are kept aside, and `render` fills them in.
 */
export class Markup {
  /** Only a type: keeps other objects from passing for markup. */
  declare protected readonly safe: true;
  /** @internal The HTML up to the first deferred part. */
  text: string;
  /** @internal Each deferred part, with the HTML that follows it. */
  rest: [Deferred, string][] | undefined = undefined;

  /** @internal */
  constructor(text: string) {
    this.text = text;
  }

  toString(): string {
    if (this.rest) {
      throw new BothyError(
        "E_HTML_PENDING",
        "This markup has async or ctx-dependent parts. Use `await render(ctx, markup)`.",
      );
    }
    return this.text;
  }
}

/** The elements that have no content and no closing tag. */
export const voidTags = new Set(
  "area base br col embed hr img input link meta source track wbr".split(" "),
);

const needsEscape = /[&<>"']/;

const entities: Record<string, string> = {
  "&": "&amp;",
  "<": "&lt;",
  ">": "&gt;",
  '"': "&quot;",
  "'": "&#39;",
};
/** The same by character code, for speed. All five have codes below 64. */
const entitiesByCode = Array.from({ length: 64 }, (_, code) => entities[String.fromCharCode(code)]);

/** Makes text safe as the content of an element or of a quoted attribute. */
export function escapeHtml(text: string): string {
  if (!needsEscape.test(text)) return text;

  // A loop, because `replace` with a function takes several times as long.
  let html = "";
  let copiedUpTo = 0;
  for (let index = 0; index < text.length; index++) {
    const code = text.charCodeAt(index);
    const entity = code < entitiesByCode.length && entitiesByCode[code];
    if (!entity) continue;
    html += text.slice(copiedUpTo, index) + entity;
    copiedUpTo = index + 1;
  }
  return html + text.slice(copiedUpTo);
}

/** Marks text as HTML that is already safe. Never pass it anything that a user wrote. */
export const raw = (html: string): Markup => new Markup(html);

/** Adds HTML, which is not escaped, to the end of some markup. */
export function appendHtml(markup: Markup, html: string): void {
  if (markup.rest === undefined) {
    markup.text += html;
  } else {
    const lastPart = markup.rest.at(-1) as [Deferred, string];
    lastPart[1] += html;
  }
}

/** Adds a part to be filled in later, and the HTML that follows it. */
export function appendDeferred(markup: Markup, part: Deferred, htmlAfter = ""): void {
  markup.rest ??= [];
  markup.rest.push([part, htmlAfter]);
}

/** Adds a child of any kind, escaping what is not already markup. The common kinds come first. */
export function appendChild(markup: Markup, child: Child): void {
  if (typeof child === "string") {
    appendHtml(markup, escapeHtml(child));
  } else if (child instanceof Markup) {
    appendHtml(markup, child.text);
    if (child.rest) {
      for (const [part, htmlAfter] of child.rest) appendDeferred(markup, part, htmlAfter);
    }
  } else if (Array.isArray(child)) {
    for (let index = 0; index < child.length; index++) appendChild(markup, child[index]);
  } else if (child === null || child === undefined || typeof child === "boolean") {
    return;
  } else if (typeof child !== "object") {
    appendHtml(markup, escapeHtml(String(child)));
  } else if (Symbol.iterator in child) {
    for (const item of child) appendChild(markup, item);
  } else if (typeof child.then === "function") {
    const promise = Promise.resolve(child);
    // A failure is raised by `render`. Until then, or if the markup is thrown away, it must not end
    // the process as an unhandled rejection.
    promise.catch(() => {});
    appendDeferred(markup, () => promise);
  } else {
    appendHtml(markup, escapeHtml(String(child)));
  }
}

/** Any child as markup. Markup is returned as it is, not copied. */
export function toMarkup(child: Child): Markup {
  if (child instanceof Markup) return child;
  const markup = new Markup("");
  appendChild(markup, child);
  return markup;
}

/** Markup that is nothing but one deferred part. */
export function deferred(part: Deferred): Markup {
  const markup = new Markup("");
  appendDeferred(markup, part);
  return markup;
}

/**
 * The HTML for some markup, with its deferred parts filled in. Returns a promise only if the markup
 * holds one, so that a plain page does not pay for it.
 */
export function renderIn(rendering: Rendering, child: Child): string | Promise<string> {
  if (child instanceof Promise) return child.then((resolved) => renderIn(rendering, resolved));
  const { text, rest } = toMarkup(child);
  if (rest === undefined) return text;

  const pieces: (string | Promise<string>)[] = [text];
  let hasPromise = false;
  for (const [part, htmlAfter] of rest) {
    const piece = renderIn(rendering, part(rendering));
    if (typeof piece !== "string") {
      hasPromise = true;
      // A later part may throw before this one is awaited, which would leave it unhandled.
      piece.catch(() => {});
    }
    pieces.push(piece, htmlAfter);
  }
  return hasPromise ? Promise.all(pieces).then((html) => html.join("")) : pieces.join("");
}
