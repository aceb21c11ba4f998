// The pages under a feature's `static` key.

import { hash } from "node:crypto";
import { type Child, type Rendering, renderIn } from "../../html/markup.ts";
import type { System } from "../../system/system.ts";
import { watchAddresses } from "../files/address-watch.ts";
import { respond } from "../response/handler-results.ts";
import { allowInlineTags } from "../response/render-result.ts";
import type { Handler } from "../routing/route-types.ts";
import { isFresh, requireVersion } from "./conditional-request.ts";

interface RenderedPage {
  html: string;
  etag: string;
  /** The inline scripts and styles, which each response's content security policy must allow. */
  inline: Rendering["inline"];
  /** When an address of a stored file in it is due to be renewed. */
  staleAtMs: number;
}

/** 120 bits of the hash, in base64. */
const etagLength = 20;

async function renderPage(sys: System, markup: Child): Promise<RenderedPage> {
  const addresses = watchAddresses(sys);
  const rendering: Rendering = { ctx: addresses.ctx, inline: [] };
  const html = await renderIn(rendering, markup);
  const etag = `"${hash("sha256", html, "base64url").slice(0, etagLength)}"`;
  return { html, etag, inline: rendering.inline, staleAtMs: addresses.staleAtMs };
}

/**
 * Returns the handler of a page that is rendered once. The system is the page's ctx, so that no
 * visitor's data can get into it.
 */
export function staticPage(markup: Child): Handler {
  let page: RenderedPage | undefined;
  return async (ctx) => {
    // In dev the names of the assets change under a page that does not.
    if (!page || ctx.config.APP_ENV === "dev" || page.staleAtMs <= Date.now()) {
      page = await renderPage(ctx.exchange.system, markup);
    }

    requireVersion(ctx, page);
    allowInlineTags(ctx, page.inline);
    const headers = {
      "content-type": "text/html; charset=utf-8",
      etag: page.etag,
      "cache-control": "no-cache",
    };
    return respond(page.html, { status: isFresh(ctx, page.etag) ? 304 : 200, headers });
  };
}

/** Returns the file that holds a static page, relative to the folder that stands for `/`. */
export function pageFile(path: string): string {
  const file = path.endsWith("/") ? `${path}index.html` : path;
  return file.slice(1);
}
