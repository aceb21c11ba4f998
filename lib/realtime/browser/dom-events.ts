/** Raises an event that bubbles from the element, for htmx or the app's own code to act on. */
export function raiseEvent(element: Element, name: string, detail?: object): void {
  element.dispatchEvent(new CustomEvent(name, { bubbles: true, detail }));
}

/** Sets `data-live-status` on the element, and raises `bothy:status` if that is a change. */
export function showStatus(element: Element, status: string): void {
  if (element.getAttribute("data-live-status") === status) return;
  element.setAttribute("data-live-status", status);
  raiseEvent(element, "bothy:status", { status });
}
