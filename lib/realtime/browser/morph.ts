import { Idiomorph } from "idiomorph";
import { keepTypedText, pairTypedIn } from "./editable-text.ts";
import { findFormEdits } from "./form-edits.ts";

/** The libraries that the page may have loaded, which must be told of changed elements. */
interface PageLibraries {
  htmx?: { process(element: Element, afresh?: boolean): void };
  _hyperscript?: { process(element: Element): void };
}

/** Selects the elements that the app has asked an update to leave as they are. */
const preserved = "[hx-morph-skip], [hx-preserve]";

/** Such as `hx-get` or `data-hx-get`. */
const htmxAttribute = /^(data-)?hx-/;

/** The attributes that scripts keep on an element, and that an update's HTML says nothing of. */
export const scriptAttribute =
  /^data-(htmx-powered|hyperscript-powered|live|live-hash|live-status)$/;

/**
 * Makes `root` look like `next`, and keeps what the person has done to it. Returns the element
 * that is then in the page: `root`, or `next` if the two differ in tag or id.
 */
export function morph(root: Element, next: Element): Element {
  const { htmx, _hyperscript } = globalThis as PageLibraries;
  const { typedIn, choiceRestorers } = findFormEdits(root);
  const withNewHtmxAttributes = new Set<Element>();

  // Idiomorph skips a change if its `before…` callback returns false.
  const callbacks = {
    beforeNodeMorphed(node: Node, fromServer: Node) {
      const isPreserved = node !== root && node instanceof Element && node.matches(preserved);
      if (!isPreserved) keepTypedText(node, fromServer);
      return !isPreserved;
    },
    beforeAttributeUpdated(name: string, element: Element) {
      if (htmxAttribute.test(name)) withNewHtmxAttributes.add(element);
      if (name === "value") return !typedIn.has(element);
      if (name === "open") return !element.matches("details, dialog");
      return !scriptAttribute.test(name);
    },
    afterNodeMorphed(node: Node, fromServer: Node) {
      // The server's value still becomes the default, so that the control follows the server again
      // once the typed text agrees with it.
      if (node instanceof HTMLInputElement && typedIn.has(node)) {
        node.defaultValue = (fromServer as HTMLInputElement).defaultValue;
      }
    },
    beforeNodeRemoved(node: Node) {
      // Processing an ignored element afresh is htmx's public way to end the element's timers and
      // its listeners on other elements.
      if (htmx && node instanceof Element) {
        node.setAttribute("hx-ignore", "");
        htmx.process(node, true);
      }
      return true;
    },
  };

  let result = root;
  if (root.tagName === next.tagName && root.getAttribute("id") === next.getAttribute("id")) {
    const unpair = pairTypedIn(root, next);
    Idiomorph.morph(root, next, { callbacks });
    unpair();
  } else {
    callbacks.beforeNodeRemoved(root);
    root.replaceWith(next);
    result = next;
  }

  for (const restore of choiceRestorers) restore();
  for (const element of withNewHtmxAttributes) htmx?.process(element, true);
  htmx?.process(result);
  _hyperscript?.process(result);
  return result;
}
