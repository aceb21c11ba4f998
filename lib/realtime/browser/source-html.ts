// A patch applies to the HTML that the server wrote, and a page has only the elements made from it.
// This writes them out again as the server's JSX does, so that the HTML need not be sent twice.

import { escapeHtml, voidTags } from "../../html/markup.ts";
import { hashCharacters } from "../protocol.ts";
import { scriptAttribute } from "./morph.ts";

function write(node: Node): string {
  if (!(node instanceof Element)) return escapeHtml(node.textContent ?? "");

  const tag = node.localName;
  const attributes = [...node.attributes]
    .filter(({ name }) => !scriptAttribute.test(name))
    .map(({ name, value }) => ` ${name}="${escapeHtml(value)}"`)
    .join("");
  if (voidTags.has(tag)) return `<${tag}${attributes}/>`;

  const { childNodes } = node instanceof HTMLTemplateElement ? node.content : node;
  const isCode = tag === "script" || tag === "style";
  const content = isCode ? node.textContent : [...childNodes].map(write).join("");
  return `<${tag}${attributes}>${content}</${tag}>`;
}

/**
 * The HTML that an element was made from, proved by its hash. Undefined if the element has been
 * changed since, or was written in another way. A page on plain HTTP has no means to hash.
 */
export async function sourceHtmlOf(element: Element, hash: string): Promise<string | undefined> {
  if (!globalThis.crypto?.subtle) return undefined;
  const html = write(element);
  const digest = await crypto.subtle.digest("SHA-256", new TextEncoder().encode(html));
  const base64 = btoa(String.fromCharCode(...new Uint8Array(digest)));
  const base64url = base64.replaceAll("+", "-").replaceAll("/", "_");
  return base64url.slice(0, hashCharacters) === hash ? html : undefined;
}
