// Reads S3's answers. They are flat XML with no CDATA, and no element holds one of its own name.

const entities: Record<string, string> = { amp: "&", lt: "<", gt: ">", quot: '"', apos: "'" };

function unescaped(text: string): string {
  return text.replace(/&(?:#(x[\da-f]{1,5}|\d{1,6})|(\w+));/gi, (whole, code, name) =>
    code ? String.fromCodePoint(Number(`0${code}`)) : (entities[name] ?? whole),
  );
}

/** Returns what is inside each element of a name, still as XML. */
export function elementsOf(xml: string, name: string): string[] {
  const element = new RegExp(`<${name}(?:\\s[^>]*)?>(.*?)</${name}>`, "gs");
  return Array.from(xml.matchAll(element), ([, inside = ""]) => inside);
}

/** Returns the text of the first element of a name. */
export function textOf(xml: string, name: string): string | undefined {
  const [inside] = elementsOf(xml, name);
  return inside === undefined ? undefined : unescaped(inside);
}
