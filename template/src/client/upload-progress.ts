// Moves the <progress> of any htmx form that sends a file. htmx uses fetch, which cannot tell how far an upload has
// got, so such a request goes by XMLHttpRequest instead.
import type { HtmxRequestOptions } from "htmx.org";

/** An upload may take any time, and fails only if nothing moves for this long. */
const stallMs = 60_000;

function responseOf(xhr: XMLHttpRequest): Response {
  const headers = new Headers();
  for (const [, name = "", value = ""] of xhr.getAllResponseHeaders().matchAll(/^(.+?): (.*)/gm)) {
    headers.append(name, value);
  }
  const response = new Response(xhr.responseText || null, { status: xhr.status, headers });
  return Object.defineProperty(response, "url", { value: xhr.responseURL });
}

async function upload(request: HtmxRequestOptions, bar: HTMLProgressElement): Promise<Response> {
  const xhr = new XMLHttpRequest();
  let stallTimer: number | undefined;

  function show(fraction: number): void {
    bar.value = fraction;
    clearTimeout(stallTimer);
    stallTimer = window.setTimeout(() => xhr.abort(), stallMs);
  }

  xhr.open(request.method, request.action);
  for (const [name, value] of Object.entries(request.headers)) xhr.setRequestHeader(name, value);
  xhr.upload.onprogress = ({ loaded, total }) => show(loaded / total);
  request.signal.addEventListener("abort", () => xhr.abort());
  show(0);
  bar.hidden = false;
  bar.scrollIntoView({ block: "nearest" });
  await new Promise((resolve) => {
    xhr.onloadend = resolve;
    xhr.send(request.body as FormData);
  });
  bar.hidden = true;
  clearTimeout(stallTimer);

  request.signal.throwIfAborted();
  if (xhr.status === 0) throw new Error("The connection was lost during the upload.");
  return responseOf(xhr);
}

const lastUpload = new WeakMap<Element, HtmxRequestOptions>();

document.addEventListener("htmx:config:request", ({ detail: { ctx }, defaultPrevented }) => {
  const { request, sourceElement } = ctx;
  // A field hides the member of its form that has the same name. So these come from the prototype.
  const { closest, querySelector } = Element.prototype;
  const form = closest.call(sourceElement, "form[enctype='multipart/form-data']");
  const bar = form && (querySelector.call(form, "progress") as HTMLProgressElement | null);
  if (!bar || defaultPrevented) return;

  // As with a plain form, one that is changed and sent again takes the place of what is on its way.
  if (!sourceElement.hasAttribute("hx-sync")) lastUpload.get(sourceElement)?.abort();
  if (![...(request.body as FormData).values()].some((value) => value instanceof File && value.name)) return;
  lastUpload.set(sourceElement, request);
  request.timeout = 0;
  Object.assign(ctx, { fetch: () => upload(request, bar) });
});
