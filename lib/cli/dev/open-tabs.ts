import { randomUUID } from "node:crypto";
import type { Feature } from "../../system/feature.ts";
import type { App, System } from "../../system/system.ts";
import { middleware } from "../../web/middleware/ctx-middleware.ts";
import { isUpgrade, wantsJson } from "../../web/request/headers.ts";
import { DevErrorPage } from "../../web/response/dev-error-page.tsx";
import { respond } from "../../web/response/handler-results.ts";
import { get } from "../../web/routing/route-builders.ts";
import type { BuiltAssets } from "../../web/static/assets.tsx";
import { sendTo } from "../../web/websocket/open-socket.ts";
import { socket } from "../../web/websocket/socket-route.ts";
import {
  addTabScript,
  type TabMessage,
  tabScript,
  tabScriptPath,
  tabSocketPath,
} from "./tab-script.ts";

/** What a tab must fetch again: the whole page, or only the stylesheet. */
export type TabRefresh = "page" | "style";

/** The part of dev that browsers see. It reloads them after a save, and shows them errors. */
export interface OpenTabs {
  /** Errors, by the work that failed. While there is any, pages show the first instead. */
  faults: Map<string, unknown>;
  /** Returns the app with dev's assets, routes and middleware added. */
  equip(app: App): App;
  /** Tells each tab that is connected to `sys` what to fetch again. */
  refresh(sys: System | undefined, what: TabRefresh): void;
}

/** The topic that every tab's socket joins. It is random, so that no topic of the app's is it. */
const tabsTopic = randomUUID();

export function createOpenTabs(assets: BuiltAssets): OpenTabs {
  const faults = new Map<string, unknown>();
  let version = randomUUID();
  const currentMessage = (): TabMessage => ({
    version,
    style: assets.urls.find((url) => url.startsWith("/assets/style-")),
  });

  const addScript = addTabScript(() => version);

  const showFault = middleware((ctx) => {
    const isRead = ["GET", "HEAD"].includes(ctx.hono.req.method);
    const wantsPage = isRead && !wantsJson(ctx) && !isUpgrade(ctx);
    if (faults.size === 0 || !wantsPage) return undefined;

    const [error] = faults.values();
    return respond(DevErrorPage({ error, root: ctx.paths.root }), { status: 500 });
  });

  const feature: Feature = {
    name: "dev",
    apiRoutes: [
      get(tabScriptPath, { noDoc: true }, () =>
        respond(tabScript, { headers: { "content-type": "text/javascript" } }),
      ),
      socket(tabSocketPath, {
        open(_ctx, tab) {
          tab.join(tabsTopic);
          tab.send(currentMessage());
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
      if (sys) sendTo(sys, tabsTopic, currentMessage());
    },
  };
}
