// Keeps what the person has typed in a `contenteditable` element, so that an update does not undo
// it. A form control remembers what the server gave it, and for these elements that is done here.

const editable = '[contenteditable]:not([contenteditable="false" i])';

interface ServerContent {
  /** The element's HTML when it last agreed with the server. */
  html: string;
  /** The text that the server last gave it. */
  text: string;
}

const serverContents = new WeakMap<Node, ServerContent>();

/** Browsers type a no-break space wherever a plain one would collapse. */
const textOf = (node: Node): string => (node.textContent ?? "").replace(/\s+/g, " ").trim();

/**
 * Notes the content of the editable elements in a view, where that has just come from the server.
 */
export function noteEditables(root: Element): void {
  for (const element of [root, ...root.querySelectorAll(editable)]) {
    if (serverContents.has(element) || !element.matches(editable)) continue;
    serverContents.set(element, { html: element.innerHTML, text: textOf(element) });
  }
}

/**
 * Call before `node` is made to look like `next`. If the person has changed it, `next` is given the
 * same content, so that only its attributes follow the server.
 */
export function keepTypedText(node: Node, next: Node): void {
  const known = serverContents.get(node);
  if (!known || !(node instanceof Element && next instanceof Element)) return;
  if (node.innerHTML === known.html || !next.matches(editable)) {
    serverContents.delete(node);
    return;
  }

  // Once the server has what was typed, the element follows it again.
  const text = textOf(next);
  const isSaved =
    next.innerHTML === node.innerHTML || (text !== known.text && text === textOf(node));
  serverContents.set(node, { html: isSaved ? node.innerHTML : known.html, text });
  next.replaceChildren(...node.cloneNode(true).childNodes);
}
