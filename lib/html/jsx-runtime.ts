// What compiled JSX calls. Each element is written to HTML at once, and returned as Markup.

import { BothyError } from "../schema/error.ts";
import { writeAttributes } from "./attributes.ts";
import type { Elements } from "./elements.ts";
import {
  appendChild,
  appendDeferred,
  appendHtml,
  type Child,
  escapeHtml,
  Markup,
  toMarkup,
  voidTags,
} from "./markup.ts";

type JsxProps = Record<string, unknown> & { children?: Child };

/** The types by which TypeScript checks JSX. */
export declare namespace JSX {
  type Element = Markup;
  type ElementType = string | ((props: never) => Child);
  interface ElementChildrenAttribute {
    children: unknown;
  }
  interface IntrinsicAttributes {
    /** Accepted because React code has it, and ignored. */
    key?: unknown;
  }
  interface IntrinsicElements extends Elements {}
}

/** A tag's text, ready to write. The fewer pieces a page is joined from, the less it costs. */
interface TagText {
  /** The opening tag up to its attributes. */
  start: string;
  /** The whole opening tag, where there are no attributes. */
  bare: string;
  closing: string;
}

// The bound is for tag names that come from data.
const cachedTags = new Map<string, TagText>();
const mostCachedTags = 1000;

const validTagName = /^[a-zA-Z][\w:.-]*$/;

function newTagText(name: string): TagText {
  if (typeof name !== "string" || !validTagName.test(name)) {
    throw new BothyError(
      "E_HTML_NAME",
      `${JSON.stringify(name)} is neither a tag name nor a component.`,
    );
  }
  const start = name === "html" ? "<!doctype html><html" : `<${name}`;
  const tagText = { start, bare: `${start}>`, closing: `</${name}>` };
  if (cachedTags.size < mostCachedTags) cachedTags.set(name, tagText);
  return tagText;
}

function unescapedText(child: Child): string {
  if (Array.isArray(child)) return child.map(unescapedText).join("");
  return typeof child === "string" ? child : toMarkup(child).toString();
}

/** The "<" of "<script", "</script" or "<!--", each of which changes where a script ends. */
const scriptBreaker = /<(?=\/?script|!--)/gi;
const styleBreaker = /<(?=\/style)/gi;

/**
 * The content of a script or a stylesheet. Entities mean nothing there, so the text is kept as it
 * is, but for a "<" that could end the element, which gets that language's own escape.
 */
function inlineCodeText(tag: "script" | "style", children: Child): string {
  // The browser hashes the text, for the content security policy, after it normalises line ends.
  const text = unescapedText(children).replace(/\r\n?/g, "\n");
  return tag === "script"
    ? text.replace(scriptBreaker, "\\u003c")
    : text.replace(styleBreaker, "\\3c ");
}

/** A script or a stylesheet, which reports its text when rendered so that the page may run it. */
function inlineCodeElement(tag: "script" | "style", opening: string, props: JsxProps): Markup {
  const text = inlineCodeText(tag, props.children);
  const markup = new Markup(`${opening}${text}</${tag}>`);
  const isData = typeof props.type === "string" && props.type.endsWith("json");
  if (text !== "" && !isData) {
    appendDeferred(markup, (rendering) => {
      rendering.inline.push({ tag, text });
      return undefined;
    });
  }
  return markup;
}

/** Called by compiled JSX. */
export function jsx(tag: JSX.ElementType, props: JsxProps): Markup {
  if (typeof tag === "function") return toMarkup(tag(props as never));

  const { start, bare, closing } = cachedTags.get(tag) ?? newTagText(tag);
  const attributes = writeAttributes(props);
  const opening = attributes === "" ? bare : `${start}${attributes}>`;
  const { children } = props;
  if (tag === "script" || tag === "style") return inlineCodeElement(tag, opening, props);
  if (children === undefined) {
    return new Markup(voidTags.has(tag) ? `${start}${attributes}/>` : opening + closing);
  }
  if (typeof children === "string") {
    // Browsers drop one newline at the start of these two, which would eat into a user's text.
    const losesNewline = (tag === "textarea" || tag === "pre") && /^[\r\n]/.test(children);
    return new Markup(opening + (losesNewline ? "\n" : "") + escapeHtml(children) + closing);
  }

  const markup = new Markup(opening);
  appendChild(markup, children);
  appendHtml(markup, closing);
  return markup;
}

/** `<>…</>` */
export const Fragment = (props: { children?: Child }): Markup => toMarkup(props.children);

/** Called by compiled JSX where a `key` follows a spread. */
export function createElement(
  tag: JSX.ElementType,
  propsWithKey: JsxProps | null,
  ...children: Child[]
): Markup {
  const { key: _, ...props } = propsWithKey ?? {};
  if (children.length === 0) return jsx(tag, props);
  return jsx(tag, { ...props, children: children.length > 1 ? children : children[0] });
}

export { jsx as jsxDEV, jsx as jsxs };
