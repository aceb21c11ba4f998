// On a slow line people click twice. This file makes every form, and every htmx button, act once.

/** How long to hold a plain form. Its page may stay, as after a download or the Stop button. */
const holdMs = 10_000;

// A field hides the member of its form that has the same name, such as `matches`. So these come from the prototype.
const { closest, getAttribute, hasAttribute, matches, querySelectorAll } = Element.prototype;

function ignore(event: Event): void {
  event.preventDefault();
  event.stopImmediatePropagation();
}

/** The values of a form as one text, to compare them. */
function textOf(values: FormData): string {
  return JSON.stringify([...values], (_, value) => (value instanceof File ? [value.name, value.size] : value));
}

// Plain forms: one that is on its way is not sent again, unless it has been edited.

const sending = new Map<EventTarget | null, SubmitEvent>();

function ignoreSecondSend(event: SubmitEvent): void {
  if (sending.get(event.target)?.submitter === event.submitter) ignore(event);
}

function hold(event: SubmitEvent): void {
  const form = event.target as HTMLFormElement;
  if (event.defaultPrevented || getAttribute.call(form, "method")?.toLowerCase() !== "post") return;
  sending.set(form, event);
  setTimeout(() => sending.get(form) === event && sending.delete(form), holdMs);
}

addEventListener("submit", ignoreSecondSend, { capture: true });
addEventListener("submit", hold);
addEventListener("input", ({ target }) => sending.delete((target as HTMLInputElement).form));
addEventListener("pagehide", () => sending.clear());

// htmx: a request is dropped if its element has the same one on its way. `hx-sync` opts out.

const contentByRequest = new WeakMap<object, string>();
const onItsWay = new WeakMap<Element, string | undefined>();

document.addEventListener("htmx:config:request", (event) => {
  const { request, sourceElement, sourceEvent } = event.detail.ctx;
  const isByHand = sourceEvent?.type === "click" || sourceEvent?.type === "submit";
  if (!isByHand || request.method === "GET" || hasAttribute.call(sourceElement, "hx-sync")) return;

  const content = request.action + textOf(request.body as FormData);
  contentByRequest.set(request, content);
  if (onItsWay.get(sourceElement) === content) event.preventDefault();
});
document.addEventListener("htmx:before:request", ({ detail: { ctx } }) => {
  onItsWay.set(ctx.sourceElement, contentByRequest.get(ctx.request));
});
document.addEventListener("htmx:finally:request", ({ detail: { ctx } }) => onItsWay.delete(ctx.sourceElement));

// After a quick answer, the second click of two lands on what has taken the button's place: an emptied form, or the
// next row's Delete. It counts only if it repeats a form with nothing to fill in, such as "+1".

const writingForms = "[method=post i], [hx-post], [hx-put], [hx-patch], [hx-delete]";
const addressAttributes = ["action", "hx-post", "hx-put", "hx-patch", "hx-delete"];
let lastClicked: string | undefined;

function ignoreSecondClick(event: MouseEvent): void {
  const button = closest.call(event.target, "[type=submit], [hx-delete]") as HTMLButtonElement | null;
  if (button && hasAttribute.call(button, "hx-delete") && event.detail > 1) ignore(event);
  const form = button?.form;
  if (!form || !matches.call(form, writingForms)) return;

  const addresses = addressAttributes.map((name) => getAttribute.call(form, name));
  const clicked = addresses.join() + textOf(new FormData(form));
  const hasFields = querySelectorAll.call(form, "input:not([type=hidden], [type=submit]), select, textarea").length > 0;
  if (event.detail > 1 && (hasFields || clicked !== lastClicked)) ignore(event);
  else lastClicked = clicked;
}

addEventListener("click", ignoreSecondClick, { capture: true });

// A form that is still there once it has been answered is a new one, and its <OnceField /> must tell the server so.

function renewOnceFields(within: Element | null): void {
  for (const field of within ? querySelectorAll.call(within, "input[name=_once]") : []) {
    (field as HTMLInputElement).value = crypto.getRandomValues(new Uint32Array(8)).join("-");
  }
}

document.addEventListener("htmx:after:request", ({ detail: { ctx } }) => {
  const isLeaving = ctx.response?.headers.has("hx-redirect");
  if (ctx.request.method !== "GET" && !isLeaving) renewOnceFields(closest.call(ctx.sourceElement, "form"));
});
addEventListener("pageshow", ({ persisted }) => persisted && renewOnceFields(document.body));
