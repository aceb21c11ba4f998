const named: Record<string, string> = {
  amp: "&",
  lt: "<",
  gt: ">",
  quot: '"',
  apos: "'",
  nbsp: "\u00a0",
};

const decode = (html: string): string =>
  html.replace(
    /&(?:#(\d{1,7})|#x([\da-f]{1,6})|(amp|lt|gt|quot|apos|nbsp));/gi,
    (entity, decimal, hex, name) => {
      if (name) return named[name.toLowerCase()] as string;
      const point = decimal ? Number(decimal) : Number.parseInt(hex, 16);
      return point <= 0x10ffff ? String.fromCodePoint(point) : entity;
    },
  );

const unseen = /<!--.*?-->|<!doctype[^>]*>|<(head|style|script|title)\b.*?<\/\1>/gis;
const tagOrText = /<(\/?)([a-z][\w-]*)((?:"[^"]*"|'[^']*'|[^"'<>])*)>|[^<]+|</gi;
const paragraphs = /^(p|h[1-6]|ul|ol|dl|table|blockquote|pre|hr)$/;
const lines = /^(div|li|tr|dt|dd|section|article|header|footer|main)$/;

const attribute = (attributes: string, name: string): string =>
  decode(new RegExp(`\\s${name}=(["'])(.*?)\\1`, "is").exec(attributes)?.[2] ?? "");

/** The text part of an HTML mail. Each link's address gets a line to itself, where nothing can run into it. */
export function plainText(html: string): string {
  const parts: string[] = [];
  /** Whitespace that is written only if more text follows. */
  let gap = "";
  let verbatim = false;
  let link: { href: string; from: number } | undefined;
  const leave = (space: " " | "\n" | "\n\n"): void => {
    if (space === " " ? gap === "" : !gap.startsWith(space)) gap = space;
  };
  const write = (words: string): void => {
    if (words === "") return;
    parts.push(parts.length > 0 ? gap : "", words);
    gap = "";
  };

  for (const [token, closing, name = "", attributes = ""] of html
    .replace(unseen, "")
    .matchAll(tagOrText)) {
    const tag = name.toLowerCase();
    if (tag === "" && verbatim) write(decode(token));
    else if (tag === "") {
      if (/^\s/.test(token)) leave(" ");
      write(decode(token.trim().replace(/\s+/g, " ")));
      if (/\s/.test(token.slice(-1))) leave(" ");
    } else if (tag === "br") leave(gap.startsWith("\n") ? "\n\n" : "\n");
    else if (paragraphs.test(tag)) leave("\n\n");
    else if (lines.test(tag)) leave("\n");
    else if (tag === "td" || tag === "th") leave(" ");
    else if (tag === "img") write(attribute(attributes, "alt"));
    else if (tag === "a" && !closing)
      link = { href: attribute(attributes, "href"), from: parts.length };
    else if (tag === "a" && link && /^https?:/i.test(link.href)) {
      const label = parts.slice(link.from).join("");
      // A label that is the address itself gives way to it, and leaves only the gap that it came after.
      if (label.trim() === link.href) gap = parts.splice(link.from)[0] ?? "";
      leave("\n");
      write(link.href);
      leave("\n");
      link = undefined;
    }
    if (tag === "pre") verbatim = !closing;
    if (tag === "li" && !closing) {
      write("-");
      leave(" ");
    }
  }
  return parts.join("");
}
