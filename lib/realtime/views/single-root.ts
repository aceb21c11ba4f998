const voidTag = /^<[^>]*\/>$/;

/** Whether some HTML is exactly one element. JSX escapes `<` and `>` in text and attributes, so tags can be counted. */
function isOneElement(html: string): boolean {
  const [, tag] = /^<([a-z][\w-]*)[\s/>]/i.exec(html) ?? [];
  if (tag === undefined) return false;
  if (voidTag.test(html)) return true;
  let depth = 0;
  for (const { 0: text, 1: closing, index } of html.matchAll(
    new RegExp(`<(/?)${tag}(?=[\\s/>])>?`, "gi"),
  )) {
    depth += closing ? -1 : 1;
    if (depth === 0) return index + text.length === html.length;
  }
  return false;
}

/** What a parser lets these stand in. */
const holders: Record<string, string> = { tr: "tbody", option: "optgroup" };

/**
 * The HTML as one element, which a live view needs so as to be found and replaced. It is wrapped only if it must be,
 * so that a view can be a table's body or an item of a grid.
 */
export function singleRoot(html: string): string {
  if (isOneElement(html)) return html;
  // A template may stand anywhere, in a table too, where a parser would move a div out.
  const forText = html === "" ? "template" : html.includes("<") ? "div" : "span";
  const holder = holders[/^<(tr|option)[\s>]/.exec(html)?.[1] ?? ""] ?? forText;
  return `<${holder}>${html}</${holder}>`;
}

/** Adds attributes, written with a leading space, to the first tag. */
export const withAttributes = (html: string, attributes: string): string =>
  html.replace(/^<[\w-]+/, (opening) => opening + attributes);
