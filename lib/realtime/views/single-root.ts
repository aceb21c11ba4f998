// A live view must be one element, so that the browser can find it and replace it.

/** Captures the name of the tag that the HTML starts with. */
const firstTag = /^<([a-z][\w-]*)[\s/>]/i;
/** One self-closing tag and nothing else, as in `<img src="a.png"/>`. */
const loneVoidTag = /^<[^>]*\/>$/;
/** Captures "tr" or "option", if the HTML starts with either. */
const firstRowOrOption = /^<(tr|option)[\s>]/;

/** JSX escapes `<` and `>` in text and attributes, so tags can be counted without a parser. */
function isOneElement(html: string): boolean {
  const name = firstTag.exec(html)?.[1];
  if (name === undefined) return false;
  if (loneVoidTag.test(html)) return true;

  // For a div, this matches each `<div` and each `</div>`, and captures the slash.
  const tags = new RegExp(`<(/?)${name}(?=[\\s/>])>?`, "gi");
  let depth = 0;
  for (let match = tags.exec(html); match; match = tags.exec(html)) {
    depth += match[1] === "/" ? -1 : 1;
    if (depth === 0) return match.index + match[0].length === html.length;
  }
  return false;
}

/** The tag to wrap some HTML in. It must be one that a browser allows where that HTML belongs. */
function wrapperFor(html: string): string {
  // A template may stand anywhere, even in a table, out of which a browser would move a div.
  if (html === "") return "template";

  const name = firstRowOrOption.exec(html)?.[1];
  if (name === "tr") return "tbody";
  if (name === "option") return "optgroup";
  return html.includes("<") ? "div" : "span";
}

/**
 * Returns the HTML as one element. It is wrapped only if it must be, so that a view can be a
 * table's body or an item of a grid.
 */
export function singleRoot(html: string): string {
  if (isOneElement(html)) return html;
  const wrapper = wrapperFor(html);
  return `<${wrapper}>${html}</${wrapper}>`;
}

/** Adds attributes, written with a leading space, to the first tag. */
export const withAttributes = (html: string, attributes: string): string =>
  html.replace(/^<[\w-]+/, (opening) => opening + attributes);
