// The script that dev adds to each page, and the middleware that adds it. The script listens on a
// websocket, whose other end is in open-tabs.ts.
import type { MiddlewareHandler } from "hono";
import { readAhead } from "../../web/middleware/read-ahead.ts";
import { isHtmx } from "../../web/request/headers.ts";

export const tabSocketPath = "/_bothy/dev";
export const tabScriptPath = "/_bothy/dev.js";

/** What the server sends to a tab when it connects, and after each save. */
export interface TabMessage {
  /** Changes whenever pages must reload. */
  version: string;
  /** The address of the stylesheet, if there is one. */
  style: string | undefined;
}

/**
 * Reloads the page when the server's version is not the one that made the page, and otherwise swaps
 * in a new stylesheet. Browsers get this text as it stands.
 */
export const tabScript = `
const pageVersion = new URL(import.meta.url).searchParams.get("v");
const reconnectMs = 300;
// How long after "beforeunload" a navigation counts as under way.
const navigationMs = 2000;

let leftAt = 0;
addEventListener("beforeunload", () => {
  leftAt = Date.now();
});

function swapStylesheet(href) {
  const links = document.querySelectorAll('link[rel=stylesheet][href^="/assets/style-"]');
  const old = [...links].at(-1);
  if (!old || !href || old.getAttribute("href") === href) return;
  old.after(Object.assign(old.cloneNode(), { href, onload: () => old.remove() }));
}

function connect() {
  const socket = new WebSocket(location.origin.replace("http", "ws") + "${tabSocketPath}");
  socket.onclose = () => setTimeout(connect, reconnectMs);
  socket.onmessage = ({ data }) => {
    const { version, style } = JSON.parse(data);
    if (version === pageVersion) {
      swapStylesheet(style);
    } else if (Date.now() - leftAt < navigationMs) {
      // A reload would cancel the navigation. A closed socket connects and asks again soon.
      socket.close();
    } else {
      location.reload();
    }
  };
}
connect();
`;

/** No content, partial content and not modified: none of them carries a whole page. */
const statusesWithoutPage = [204, 206, 304];

/** Puts `tag` at the end of the body. A fragment has none, and gets it only if it was visited. */
function withTag(html: string, tag: string, isVisit: boolean): string {
  const bodyEnd = html.lastIndexOf("</body>");
  if (bodyEnd >= 0) return html.slice(0, bodyEnd) + tag + html.slice(bodyEnd);
  return isVisit ? html + tag : html;
}

/** A streamed page is passed on as it comes, and gets the tag after its last byte. */
async function bodyWithTag(page: ReadableStream, tag: string, isVisit: boolean): Promise<BodyInit> {
  const content = await readAhead(page);
  if (content instanceof Uint8Array) return withTag(Buffer.from(content).toString(), tag, isVisit);
  if (!isVisit) return content;
  return content.pipeThrough(
    new TransformStream({ flush: (out) => out.enqueue(Buffer.from(tag)) }),
  );
}

/** Returns the middleware that adds {@link tabScript} to each page. */
export function addTabScript(currentVersion: () => string): MiddlewareHandler {
  return async (c, next) => {
    // Read before the page is made, so that a save in the meantime makes the tab reload.
    const tag = `<script type="module" src="${tabScriptPath}?v=${currentVersion()}"></script>`;
    const isVisit = c.req.header("accept")?.startsWith("text/html") ?? false;
    // So that compress() leaves a page that can be added to.
    if (isVisit) c.req.raw.headers.delete("accept-encoding");
    await next();

    const { headers, status } = c.res;
    const isPlainHtml =
      headers.get("content-type")?.startsWith("text/html") && !headers.has("content-encoding");
    if (!isPlainHtml || statusesWithoutPage.includes(status)) return;
    // Reloading the answer to a form would send the form again. htmx's page has the script already.
    if (!["GET", "HEAD"].includes(c.req.method) || isHtmx(c.get("ctx")) || !c.res.body) return;

    const body = await bodyWithTag(c.res.body, tag, isVisit);
    // A cached copy would carry an old version, and so reload for ever.
    for (const name of ["content-length", "etag", "last-modified"]) headers.delete(name);
    // Cleared first, or Hono would merge the old response's headers into the new one.
    c.res = undefined;
    c.res = new Response(body, { status, headers });
  };
}
