// Keeps what the person has typed in a `contenteditable` element, so that an update does not undo
// it. A form control remembers what the server gave it, and for these elements that is done here.

const editable = '[contenteditable]:not([contenteditable="false" i])';

interface ServerContent {
  html: string;
  text: string;
}

/** For each element that has been typed in, what the server last gave it, or null if unknown. */
const typedIn = new WeakMap<Node, ServerContent | null>();

/** White space does not count, since browsers type it in their own way and servers trim it. */
const textOf = (node: Node): string => (node.textContent ?? "").replace(/\s+/g, " ").trim();

const contentOf = (element: Element): ServerContent => ({
  html: element.innerHTML,
  text: textOf(element),
});

const isEditable = (target: unknown): target is Element =>
  target instanceof Element && target.matches(editable);

const editablesIn = (root: Element): Element[] =>
  [root, ...root.querySelectorAll(editable)].filter(isEditable);

/** Starts to note which editable elements the person types in. */
export function watchTyping(): void {
  function note({ target, type }: Event): void {
    if (!isEditable(target) || typedIn.has(target)) return;
    // A change that a script makes with `execCommand` has no event before it.
    typedIn.set(target, type === "beforeinput" ? contentOf(target) : null);
  }
  for (const type of ["beforeinput", "input"]) addEventListener(type, note, { capture: true });

  // On a slow line, typing can begin before this script has loaded.
  const { activeElement } = document;
  if (isEditable(activeElement) && navigator.userActivation?.hasBeenActive) {
    typedIn.set(activeElement, null);
  }
}

/**
 * Forgets the typing in a view that has just come from the server, as by an htmx swap. Typing from
 * before this script is forgotten only if the view is proved to be as the server wrote it.
 */
export function forgetTyping(root: Element, isProved: boolean): void {
  for (const element of editablesIn(root)) {
    if (isProved || typedIn.get(element)) typedIn.delete(element);
  }
}

/** The editable elements with no id, by the id of the nearest element around them that has one. */
function unnamedByPlace(root: Element): Map<string, Element[]> {
  const byPlace = new Map<string, Element[]>();
  for (const element of root.querySelectorAll(`${editable}:not([id])`)) {
    const around = element.closest("[id]");
    const place = around && root.contains(around) ? around.id : "";
    const elements = byPlace.get(place) ?? [];
    elements.push(element);
    byPlace.set(place, elements);
  }
  return byPlace;
}

/**
 * A morph pairs elements that have no id by their tags, and could take a new row for the `<div>`
 * that is being typed in. This lends such an element and its counterpart an id. Returns the
 * function that takes the ids back.
 */
export function pairTypedIn(root: Element, next: Element): () => void {
  const lent: Element[] = [];
  let counterparts: Map<string, Element[]> | undefined;
  for (const [place, elements] of unnamedByPlace(root)) {
    for (const [index, element] of elements.entries()) {
      if (!typedIn.has(element)) continue;
      counterparts ??= unnamedByPlace(next);
      const others = counterparts.get(place);
      if (others?.length !== elements.length) continue;
      const pair = [element, others[index] as Element];
      for (const each of pair) each.id = `bothy-typed-in-${lent.length}`;
      lent.push(...pair);
    }
  }
  return () => {
    for (const element of lent) element.removeAttribute("id");
  };
}

/**
 * Call before `node` is made to look like `next`. If it holds the person's own text, `next` is
 * given the same content, so that only its attributes follow the server.
 */
export function keepTypedText(node: Node, next: Node): void {
  const earlier = typedIn.get(node);
  if (earlier === undefined) return;
  if (!isEditable(next)) {
    typedIn.delete(node);
    return;
  }

  const server = contentOf(next);
  const typed = textOf(node);
  // When the server merely has what is being typed, taking its version would move the caret.
  const followsServer =
    typed === server.text ? node !== document.activeElement : typed === earlier?.text;
  if (followsServer && server.html !== earlier?.html) {
    typedIn.delete(node);
    return;
  }
  typedIn.set(node, server);
  next.replaceChildren(...node.cloneNode(true).childNodes);
}
