import htmx from "htmx.org";
import "htmx.org/dist/ext/hx-ws.js";
import "hyperscript.org";
import { caller, subscribe } from "bothy/rpc";
import { api, signals } from "../shared/api.ts";
import "./send-once.ts";
import "./upload-progress.ts";

function notify(text: string, kind: "info" | "error"): void {
  const notice = Object.assign(document.createElement("p"), { className: "notice", textContent: text });
  notice.dataset.kind = kind;
  document.getElementById("notices")?.append(notice);
  setTimeout(() => notice.remove(), 8000);
}

// A failed request leaves the page as it is and says why. A 422 in HTML is the form again, with its errors.
htmx.config.noSwap?.push(500, 502, 503, 504);
document.addEventListener("htmx:response:error", ({ detail: { ctx } }) => {
  const isText = ctx.response?.headers.get("content-type")?.startsWith("text/plain");
  if (isText && ctx.text) notify(ctx.text, "error");
  else if (ctx.response?.status !== 422) notify("Something went wrong. Try again in a moment.", "error");
});
document.addEventListener("htmx:error", () => notify("The server could not be reached. Try again.", "error"));

// A signal says that something happened, and an RPC call fetches the details.
const me = document.getElementById("chat")?.dataset.userId;
if (me) {
  subscribe(signals, async ({ joined }) => {
    const { name } = await caller(api).getUser({ id: joined });
    if (joined !== me) notify(`${name} has joined.`, "info");
  });
}
