// Serves the browser script of live views and `<Signals>`, whose source is in browser/.

import { hash } from "node:crypto";
import type { Markup } from "../html/markup.ts";
import { respond } from "../web/response/handler-results.ts";
import { get } from "../web/routing/route-builders.ts";
import type { Route } from "../web/routing/route-types.ts";
import { scriptPath } from "./protocol.ts";
import { scriptText } from "./script-text.ts";

interface BrowserScript {
  text: string;
  /** The start of the text's hash. An address that names it can be cached for good. */
  version: string;
}

const versionCharacters = 10;
const cacheForAYear = "public, max-age=31536000, immutable";

let loaded: BrowserScript | undefined;

/** Loaded at first use, so that an app with no live view or signal pays nothing. */
function browserScript(): BrowserScript {
  if (!loaded) {
    const text = scriptText();
    loaded = { text, version: hash("sha256", text, "base64url").slice(0, versionCharacters) };
  }
  return loaded;
}

/**
 * Goes beside each element that needs the script. A browser runs a module once, however many tags
 * name it, and htmx runs the tags in what it swaps in.
 */
export const ScriptTag = (): Markup => (
  <script type="module" src={`${scriptPath}?v=${browserScript().version}`} />
);

export const scriptRoute: Route = get(scriptPath, { noDoc: true }, (ctx) => {
  const { text, version } = browserScript();
  const caching = ctx.hono.req.query("v") === version ? cacheForAYear : "no-cache";
  return respond(text, {
    headers: { "content-type": "text/javascript; charset=utf-8", "cache-control": caching },
  });
});
