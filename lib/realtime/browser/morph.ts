import type { Idiomorph as Library } from "idiomorph";

/** What the page may have loaded. */
interface Scripting {
  htmx?: { process(element: Element, afresh?: boolean): void };
  _hyperscript?: { process(element: Element): void };
}

/**
 * Makes an element look like a new one, and keeps what the person has done to it. Gives the element that then stands
 * in its place. The browser gets this function's text, so it may use nothing from outside but globals.
 */
export function morph(Idiomorph: typeof Library, root: Element, next: Element): Element {
  const { htmx, _hyperscript } = globalThis as Scripting;
  const controls = [root, ...root.querySelectorAll("input, textarea, select")];
  const typed = new Set<Element>();
  /** Choices are put back afterwards, because a change to one radio button or option moves the others. */
  const choices: (() => void)[] = [];
  for (const control of controls) {
    if (control instanceof HTMLSelectElement) {
      const options = [...control.options];
      const picked = [...control.selectedOptions];
      const preset = options.filter((option) => option.defaultSelected);
      if (preset.length === 0 && !control.multiple)
        preset.push(...options.filter((o) => !o.disabled).slice(0, 1));
      if (picked.length === preset.length && picked.every((option) => preset.includes(option)))
        continue;
      const values = picked.map((option) => option.value);
      choices.push(() => {
        if (!control.multiple && ![...control.options].some((option) => option.value === values[0]))
          return;
        for (const option of control.options) option.selected = values.includes(option.value);
      });
    } else if (
      control instanceof HTMLInputElement &&
      ["checkbox", "radio"].includes(control.type)
    ) {
      const { checked } = control;
      if (checked !== control.defaultChecked)
        choices.push(() => Object.assign(control, { checked }));
    } else if (control instanceof HTMLInputElement || control instanceof HTMLTextAreaElement) {
      // A half-typed number or date has no value yet.
      if (control.value !== control.defaultValue || control.validity.badInput) typed.add(control);
    }
  }

  const rewired = new Set<Element>();
  const kept = "[hx-morph-skip], [hx-preserve]";
  const callbacks = {
    beforeNodeMorphed: (node: Node) =>
      !(node !== root && node instanceof Element && node.matches(kept)),
    beforeAttributeUpdated(name: string, element: Element) {
      if (/^(data-)?hx-/.test(name)) rewired.add(element);
      if (name === "value") return !typed.has(element);
      if (name === "open") return !element.matches("details, dialog");
      return !/^data-(htmx-powered|hyperscript-powered|live|live-hash|live-status)$/.test(name);
    },
    afterNodeMorphed(node: Node, model: Node) {
      // The server's value still counts as the default, so that the control follows it again once the two agree.
      if (node instanceof HTMLInputElement && typed.has(node)) {
        node.defaultValue = (model as HTMLInputElement).defaultValue;
      }
    },
    beforeNodeRemoved(node: Node) {
      // Processing an ignored element afresh is the public way to end its timers and its listeners on other elements.
      if (htmx && node instanceof Element) {
        node.setAttribute("hx-ignore", "");
        htmx.process(node, true);
      }
      return true;
    },
  };

  let result = root;
  if (root.tagName === next.tagName && root.getAttribute("id") === next.getAttribute("id")) {
    Idiomorph.morph(root, next, { callbacks });
  } else {
    callbacks.beforeNodeRemoved(root);
    root.replaceWith(next);
    result = next;
  }
  for (const restore of choices) restore();
  for (const element of rewired) htmx?.process(element, true);
  htmx?.process(result);
  _hyperscript?.process(result);
  return result;
}
