import { randomUUID } from "node:crypto";
import type { MiddlewareHandler } from "hono";
import type { Feature } from "../../system/feature.ts";
import type { App, System } from "../../system/system.ts";
import { middleware } from "../../web/middleware/ctx-middleware.ts";
import { isHtmx, isUpgrade, wantsJson } from "../../web/request/headers.ts";
import { DevErrorPage } from "../../web/response/error-page.tsx";
import { respond } from "../../web/response/handler-results.ts";
import { get } from "../../web/routing/route-builders.ts";
import type { BuiltAssets } from "../../web/static/assets.tsx";
import { sendTo } from "../../web/websocket/open-socket.ts";
import { socket } from "../../web/websocket/socket-route.ts";

const path = "/_bothy/dev";

/** Reloads the page when the server's version is not the one that made it, and swaps in a new stylesheet. */
const script = `
const version = new URL(import.meta.url).searchParams.get("v");
let leftAt = 0;
addEventListener("beforeunload", () => (leftAt = Date.now()));
(function connect() {
  const socket = new WebSocket(location.origin.replace("http", "ws") + "${path}");
  socket.onclose = () => setTimeout(connect, 300);
  socket.onmessage = ({ data }) => {
    const state = JSON.parse(data);
    // A reload would cancel a navigation that is under way. Closing the socket makes it ask again soon.
    if (state.version !== version) return Date.now() - leftAt < 2000 ? socket.close() : location.reload();
    const old = [...document.querySelectorAll('link[rel=stylesheet][href^="/assets/style-"]')].at(-1);
    if (!old || !state.style || old.getAttribute("href") === state.style) return;
    old.after(Object.assign(old.cloneNode(), { href: state.style, onload: () => old.remove() }));
  };
})();
`;

/** The part of dev that open tabs see. */
export interface DevBrowser {
  /** While there is one, pages show it in place of the last good code. */
  faults: Map<string, unknown>;
  /** Adds what dev needs to an app. */
  equip(app: App): App;
  /** Tells open tabs to reload, or only to fetch the stylesheet. */
  refresh(sys: System | undefined, what: "page" | "style"): void;
}

export function devBrowser(assets: BuiltAssets): DevBrowser {
  const faults = new Map<string, unknown>();
  let version = randomUUID();
  const state = (): object => ({
    version,
    style: assets.urls.find((url) => url.startsWith("/assets/style-")),
  });

  const addScript: MiddlewareHandler = async (c, next) => {
    const tag = `<script type="module" src="${path}.js?v=${version}"></script>`;
    const isVisit = c.req.header("accept")?.startsWith("text/html");
    // So that compress() leaves a page that can be added to.
    if (isVisit) c.req.raw.headers.delete("accept-encoding");
    await next();
    const { headers, status } = c.res;
    const isPage =
      headers.get("content-type")?.startsWith("text/html") && !headers.has("content-encoding");
    // Reloading the answer to a form would send the form again.
    if (
      !isPage ||
      c.req.method !== "GET" ||
      isHtmx(c.get("ctx")) ||
      [204, 206, 304].includes(status)
    )
      return;
    const html = await c.res.text();
    const end = isVisit && !html.includes("</body>") ? html.length : html.lastIndexOf("</body>");
    // A cached copy would carry an old version, and so reload for ever.
    for (const name of ["content-length", "etag", "last-modified"]) headers.delete(name);
    c.res = undefined;
    c.res = new Response(end < 0 ? html : html.slice(0, end) + tag + html.slice(end), {
      status,
      headers,
    });
  };

  const showFault = middleware((ctx) => {
    const [error] = faults.values();
    const isPage = ctx.hono.req.method === "GET" && !wantsJson(ctx) && !isUpgrade(ctx);
    return faults.size > 0 && isPage
      ? respond(DevErrorPage({ error, root: ctx.paths.root }), { status: 500 })
      : undefined;
  });

  const feature: Feature = {
    name: "dev",
    apiRoutes: [
      get(`${path}.js`, { noDoc: true }, () =>
        respond(script, { headers: { "content-type": "text/javascript" } }),
      ),
      socket(path, {
        open(_ctx, tab) {
          tab.join(path);
          tab.send(state());
        },
      }),
    ],
  };

  return {
    faults,
    equip: (app) => ({
      ...app,
      assets,
      features: [...app.features, feature],
      use: [addScript, showFault, ...(app.use ?? [])],
    }),
    refresh(sys, what) {
      if (what === "page") version = randomUUID();
      if (sys) sendTo(sys, path, state());
    },
  };
}
