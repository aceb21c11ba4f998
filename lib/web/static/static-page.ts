import { hash } from "node:crypto";
import { type Child, type Rendering, renderIn } from "../../html/markup.ts";
import type { System } from "../../system/system.ts";
import { respond } from "../response/handler-results.ts";
import { allowInline } from "../response/render-result.ts";
import type { Handler } from "../routing/route-types.ts";
import { isFresh } from "./files.ts";

interface Page {
  html: string;
  etag: string;
  inline: Rendering["inline"];
}

async function renderPage(sys: System, markup: Child): Promise<Page> {
  const rendering: Rendering = { ctx: sys, inline: [] };
  const html = await renderIn(rendering, markup);
  return {
    html,
    etag: `"${hash("sha256", html, "base64url").slice(0, 20)}"`,
    inline: rendering.inline,
  };
}

/** Serves a page that is rendered once, with the system as its ctx, so that no visitor's data can get into it. */
export function staticPage(markup: Child): Handler {
  let page: Page | undefined;
  return async (ctx) => {
    const { system } = ctx.exchange;
    // In dev the names of the assets change under a page that does not.
    if (!page || ctx.config.APP_ENV === "dev") page = await renderPage(system, markup);
    allowInline(ctx, page.inline);
    const headers = {
      "content-type": "text/html; charset=utf-8",
      etag: page.etag,
      "cache-control": "no-cache",
    };
    return respond(page.html, { status: isFresh(ctx, page.etag) ? 304 : 200, headers });
  };
}

/** The file that a static page is written to, relative to the folder that stands for `/`. */
export const pageFile = (path: string): string =>
  (path.endsWith("/") ? `${path}index.html` : path).slice(1);
