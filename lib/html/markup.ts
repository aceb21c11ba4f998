import { BothyError } from "../schema/error.ts";

/** What JSX accepts as a child. Strings are escaped; null, undefined and booleans give nothing. */
export type Child = Ready | Promise<Ready>;
type Ready = Markup | string | number | bigint | boolean | null | undefined | Iterable<Child>;

/** Something that cannot be written yet: an async component, or a part that needs the ctx of the page. */
export type Deferred = (rendering: Rendering) => Child;

export interface Rendering {
  ctx: unknown;
  /** The text of each inline script and stylesheet, for the content security policy to allow. */
  inline: { tag: "script" | "style"; text: string }[];
}

/**
 * Safe HTML. JSX is written straight to a string as it is evaluated, with no tree in between; only the parts that
 * have to wait are kept aside, and `render` fills them in.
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
    if (this.rest)
      throw new BothyError(
        "E_HTML_PENDING",
        "This markup has async or ctx-dependent parts. Use `await render(ctx, markup)`.",
      );
    return this.text;
  }
}

const needsEscape = /[&<>"']/;

/** By character code. */
const entities: (string | undefined)[] = Array.from(
  { length: 64 },
  (_, code) =>
    ({ "&": "&amp;", "<": "&lt;", ">": "&gt;", '"': "&quot;", "'": "&#39;" })[
      String.fromCharCode(code)
    ],
);

// A loop, because `replace` with a function takes several times as long.
export function escapeHtml(text: string): string {
  if (!needsEscape.test(text)) return text;
  let html = "";
  let from = 0;
  for (let at = 0; at < text.length; at++) {
    const code = text.charCodeAt(at);
    const entity = code < entities.length && entities[code];
    if (!entity) continue;
    html += text.slice(from, at) + entity;
    from = at + 1;
  }
  return html + text.slice(from);
}

/** Marks text as HTML that is already safe. Never pass it anything that a user wrote. */
export const raw = (html: string): Markup => new Markup(html);

export function appendText(out: Markup, html: string): void {
  if (out.rest === undefined) out.text += html;
  else (out.rest.at(-1) as [Deferred, string])[1] += html;
}

export function appendDeferred(out: Markup, part: Deferred, after = ""): void {
  out.rest ??= [];
  out.rest.push([part, after]);
}

export function appendChild(out: Markup, child: Child): void {
  if (typeof child === "string") appendText(out, escapeHtml(child));
  else if (child instanceof Markup) {
    appendText(out, child.text);
    if (child.rest) for (const [part, after] of child.rest) appendDeferred(out, part, after);
  } else if (Array.isArray(child))
    for (let index = 0; index < child.length; index++) appendChild(out, child[index]);
  else if (child === null || child === undefined || typeof child === "boolean") return;
  else if (typeof child !== "object") appendText(out, escapeHtml(String(child)));
  else if (Symbol.iterator in child) for (const item of child) appendChild(out, item);
  else if (typeof child.then === "function") {
    const promise = Promise.resolve(child);
    // The failure is raised by `render`. Until then, or if the markup is thrown away, it must not end the process.
    promise.catch(() => {});
    appendDeferred(out, () => promise);
  } else appendText(out, escapeHtml(String(child)));
}

export function toMarkup(child: Child): Markup {
  if (child instanceof Markup) return child;
  const out = new Markup("");
  appendChild(out, child);
  return out;
}

export function deferred(part: Deferred): Markup {
  const out = new Markup("");
  appendDeferred(out, part);
  return out;
}

/** The HTML for some markup. It is a promise only if the markup holds one, which keeps plain pages off the queue. */
export function renderIn(rendering: Rendering, child: Child): string | Promise<string> {
  if (child instanceof Promise) return child.then((resolved) => renderIn(rendering, resolved));
  const { text, rest } = toMarkup(child);
  if (rest === undefined) return text;
  const pieces: (string | Promise<string>)[] = [text];
  let waiting = false;
  for (const [part, after] of rest) {
    const piece = renderIn(rendering, part(rendering));
    if (typeof piece !== "string") {
      waiting = true;
      piece.catch(() => {}); // A later part may throw before this one is awaited.
    }
    pieces.push(piece, after);
  }
  return waiting ? Promise.all(pieces).then((html) => html.join("")) : pieces.join("");
}
