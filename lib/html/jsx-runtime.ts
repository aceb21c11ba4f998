import { BothyError } from "../schema/error.ts";
import { writeAttributes } from "./attributes.ts";
import type { Elements } from "./elements.ts";
import {
  appendChild,
  appendDeferred,
  appendText,
  type Child,
  escapeHtml,
  Markup,
  toMarkup,
} from "./markup.ts";

type Props = Record<string, unknown> & { children?: Child };

export declare namespace JSX {
  type Element = Markup;
  type ElementType = string | ((props: never) => Child);
  interface ElementChildrenAttribute {
    children: unknown;
  }
  interface IntrinsicAttributes {
    /** Accepted for the habit of it, and ignored. */
    key?: unknown;
  }
  interface IntrinsicElements extends Elements {}
}

const voidTags = new Set(
  "area base br col embed hr img input link meta source track wbr".split(" "),
);

/** A tag's text, ready to write. The fewer pieces a page is joined from, the less it costs to send. */
interface Tag {
  /** Up to the attributes. */
  start: string;
  /** The whole opening tag, where there are no attributes. */
  bare: string;
  closing: string;
}

const known = new Map<string, Tag>();
const mostKnown = 1000;

function describe(name: string): Tag {
  if (typeof name !== "string" || !/^[a-zA-Z][\w:.-]*$/.test(name)) {
    throw new BothyError(
      "E_HTML_NAME",
      `${JSON.stringify(name)} is neither a tag name nor a component.`,
    );
  }
  const start = `${name === "html" ? "<!doctype html><" : "<"}${name}`;
  const tag = { start, bare: `${start}>`, closing: `</${name}>` };
  if (known.size < mostKnown) known.set(name, tag);
  return tag;
}

/** Entities mean nothing inside a script or stylesheet, so text is kept as it is but for what could end the element. */
function code(tag: "script" | "style", child: Child): string {
  const join = (part: Child): string =>
    Array.isArray(part)
      ? part.map(join).join("")
      : typeof part === "string"
        ? part
        : toMarkup(part).toString();
  // The browser hashes the text after it has normalised line ends.
  const text = join(child).replace(/\r\n?/g, "\n");
  return tag === "script"
    ? text.replace(/<(?=\/?script|!--)/gi, "\\u003c")
    : text.replace(/<(?=\/style)/gi, "\\3c ");
}

function inlineCode(tag: "script" | "style", opening: string, props: Props): Markup {
  const text = code(tag, props.children);
  const out = new Markup(`${opening}${text}</${tag}>`);
  const isData = typeof props.type === "string" && props.type.endsWith("json");
  if (text !== "" && !isData)
    appendDeferred(out, (rendering) => void rendering.inline.push({ tag, text }));
  return out;
}

/** Called by compiled JSX. */
export function jsx(tag: JSX.ElementType, props: Props): Markup {
  if (typeof tag === "function") return toMarkup(tag(props as never));
  const { start, bare, closing } = known.get(tag) ?? describe(tag);
  const attributes = writeAttributes(props);
  const opening = attributes === "" ? bare : `${start}${attributes}>`;
  const { children } = props;
  if (tag === "script" || tag === "style") return inlineCode(tag, opening, props);
  if (children === undefined)
    return new Markup(voidTags.has(tag) ? `${start}${attributes}/>` : opening + closing);
  if (typeof children === "string") {
    // The parser drops one newline at the start of these two, which would eat into a user's text.
    const guard = (tag === "textarea" || tag === "pre") && /^[\r\n]/.test(children) ? "\n" : "";
    return new Markup(opening + guard + escapeHtml(children) + closing);
  }
  const out = new Markup(opening);
  appendChild(out, children);
  appendText(out, closing);
  return out;
}

/** `<>…</>` */
export const Fragment = (props: { children?: Child }): Markup => toMarkup(props.children);

/** Called by compiled JSX where a `key` follows a spread. */
export function createElement(
  tag: JSX.ElementType,
  given: Props | null,
  ...children: Child[]
): Markup {
  const { key: _, ...props } = given ?? {};
  return jsx(
    tag,
    children.length === 0
      ? props
      : { ...props, children: children.length > 1 ? children : children[0] },
  );
}

export { jsx as jsxDEV, jsx as jsxs };
