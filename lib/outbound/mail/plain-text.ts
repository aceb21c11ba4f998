// Makes the text part of a mail from its HTML.
//
// The package html-to-text (version 10) does not serve, even with formatters of our own for links,
// images, cells and blocks. Its line breaks add up, so a link beside a `<br>` gains a blank line.
// It lets text in a `<pre>` run into a link's address, and returns nothing at all for a mail that
// leaves out `</head>` and `<body>`. It would also add 220 KB to the bundle.

const namedEntities: Record<string, string> = {
  amp: "&",
  lt: "<",
  gt: ">",
  quot: '"',
  apos: "'",
  nbsp: "\u00a0",
};

/** Matches `&#233;`, `&#xe9;` or one of the names above. */
const entityPattern = /&(?:#(\d{1,7})|#x([\da-f]{1,6})|(amp|lt|gt|quot|apos|nbsp));/gi;
const maxCodePoint = 0x10ffff;

/** Matches what a reader never sees: comments, the doctype, and four elements with their text. */
const unseenPattern = /<!--.*?-->|<!doctype[^>]*>|<(head|style|script|title)\b.*?<\/\1>/gis;

/**
 * Matches a tag, a run of text, or a "<" that starts no tag. For a tag, the groups are the closing
 * slash, the name and the attributes, in whose quoted values a ">" does not end the tag.
 */
const tagOrTextPattern = /<(\/?)([a-z][\w-]*)((?:"[^"]*"|'[^']*'|[^"'<>])*)>|[^<]+|</gi;

/** The elements that have a blank line before and after them. */
const paragraphTag = /^(p|h[1-6]|ul|ol|dl|table|blockquote|pre|hr)$/;
/** The elements that start and end a line. */
const lineTag = /^(div|li|tr|dt|dd|section|article|header|footer|main)$/;

function decodeEntities(html: string): string {
  return html.replace(entityPattern, (entity, decimal, hex, name) => {
    if (name) return namedEntities[name.toLowerCase()] as string;

    const codePoint = decimal ? Number(decimal) : Number.parseInt(hex, 16);
    return codePoint <= maxCodePoint ? String.fromCodePoint(codePoint) : entity;
  });
}

/** Returns the quoted value of one of a tag's attributes, or "" if there is none. */
function attributeValue(attributes: string, name: string): string {
  const [, _quote, value = ""] =
    new RegExp(`\\s${name}=(["'])(.*?)\\1`, "is").exec(attributes) ?? [];
  return decodeEntities(value);
}

/** Returns the text of an HTML mail. A link's address gets a line to itself, to stay clickable. */
export function plainText(html: string): string {
  /** The text so far, in pairs: the gap before some words, and then the words. */
  const parts: string[] = [];
  /** Whitespace that is written only if more words follow. */
  let gap = "";
  let insidePre = false;
  /** The link that is open, and where in `parts` its label starts. */
  let link: { href: string; labelStart: number } | undefined;

  /** Asks for whitespace before the next words. Of several requests, the widest counts. */
  function widenGap(wanted: " " | "\n" | "\n\n"): void {
    const isWider = wanted === " " ? gap === "" : !gap.startsWith(wanted);
    if (isWider) gap = wanted;
  }

  function write(words: string): void {
    if (words === "") return;
    parts.push(parts.length > 0 ? gap : "", words);
    gap = "";
  }

  function writeText(text: string): void {
    if (insidePre) {
      write(decodeEntities(text));
      return;
    }
    if (/^\s/.test(text)) widenGap(" ");
    write(decodeEntities(text.trim().replace(/\s+/g, " ")));
    if (/\s/.test(text.slice(-1))) widenGap(" ");
  }

  function endLink(): void {
    if (!link || !/^https?:/i.test(link.href)) return;

    // A label that is the address itself is taken out, but the gap before it is kept.
    const label = parts.slice(link.labelStart).join("");
    if (label.trim() === link.href) {
      const [gapBeforeLabel = ""] = parts.splice(link.labelStart);
      gap = gapBeforeLabel;
    }

    widenGap("\n");
    write(link.href);
    widenGap("\n");
    link = undefined;
  }

  function writeTag(tag: string, isClosing: boolean, attributes: string): void {
    if (paragraphTag.test(tag)) widenGap("\n\n");
    if (lineTag.test(tag)) widenGap("\n");

    switch (tag) {
      case "br":
        widenGap(gap.startsWith("\n") ? "\n\n" : "\n");
        break;
      case "td":
      case "th":
        widenGap(" ");
        break;
      case "img":
        write(attributeValue(attributes, "alt"));
        break;
      case "a":
        if (isClosing) endLink();
        else link = { href: attributeValue(attributes, "href"), labelStart: parts.length };
        break;
      case "pre":
        insidePre = !isClosing;
        break;
      case "li":
        if (isClosing) break;
        write("-");
        widenGap(" ");
        break;
    }
  }

  const visibleHtml = html.replace(unseenPattern, "");
  for (const [token, slash, tag, attributes = ""] of visibleHtml.matchAll(tagOrTextPattern)) {
    if (tag) writeTag(tag.toLowerCase(), slash === "/", attributes);
    else writeText(token);
  }
  return parts.join("");
}
