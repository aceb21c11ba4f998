// On a slow line people click twice. This file makes every form act once.

/** How long to hold a plain form. Its page may stay, as after a download or the Stop button. */
const holdMs = 10_000;

/** The plain forms that are on their way, each with the event that sent it. */
const sending = new Map<EventTarget | null, SubmitEvent>();
/** The forms and delete buttons whose htmx request is on its way. */
const requesting = new WeakSet<Element>();

function ignore(event: Event): void {
  event.preventDefault();
  event.stopImmediatePropagation();
}

// After a quick answer, the second click would land on what has taken the button's place.
function ignoreSecondClick(event: MouseEvent): void {
  const button = (event.target as Element).closest("[type=submit], [hx-delete]");
  if (button && (event.detail > 1 || requesting.has(button))) ignore(event);
}

function ignoreSecondSend(event: SubmitEvent): void {
  const isOnItsWay = sending.get(event.target)?.submitter === event.submitter;
  if (isOnItsWay || requesting.has(event.target as Element)) ignore(event);
}

function hold(event: SubmitEvent): void {
  const form = event.target as HTMLFormElement;
  if (event.defaultPrevented || form.getAttribute("method")?.toLowerCase() !== "post") return;
  sending.set(form, event);
  setTimeout(() => sending.get(form) === event && sending.delete(form), holdMs);
}

addEventListener("click", ignoreSecondClick, { capture: true });
addEventListener("submit", ignoreSecondSend, { capture: true });
addEventListener("submit", hold);
addEventListener("input", ({ target }) => sending.delete((target as HTMLInputElement).form));
addEventListener("pagehide", () => sending.clear());

document.addEventListener("htmx:before:request", ({ detail: { ctx } }) => {
  if (ctx.request.method !== "GET") requesting.add(ctx.sourceElement);
});
document.addEventListener("htmx:finally:request", ({ detail: { ctx } }) => requesting.delete(ctx.sourceElement));
