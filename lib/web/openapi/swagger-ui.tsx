import { readFile } from "node:fs/promises";
import { createRequire } from "node:module";
import { dirname, join } from "node:path";
import { getMimeType } from "hono/utils/mime";
import { raw } from "../../html/markup.ts";
import type { RequestCtx } from "../request/request-ctx.ts";
import { allowSources } from "../response/content-security-policy.ts";
import { isFresh } from "../static/files.ts";
import type { ApiDocument } from "./document.ts";

export const uiPath = "/_bothy/swagger-ui";

/** Signing in with OAuth happens in a popup, which the default policy would cut off from the page that opened it. */
const openerPolicy = "cross-origin-opener-policy";

const start = `
document.documentElement.classList.toggle("dark-mode", matchMedia("(prefers-color-scheme: dark)").matches);
SwaggerUIBundle({
  url: document.getElementById("docs").dataset.url,
  dom_id: "#docs",
  deepLinking: true,
  validatorUrl: null,
  oauth2RedirectUrl: location.origin + "${uiPath}/oauth2-redirect.html",
});`;

const style = `
body { margin: 0; }
html.dark-mode { color-scheme: dark; }
body > nav { display: flex; flex-wrap: wrap; gap: 1rem; box-sizing: border-box; max-width: 1460px; margin: auto; padding: 1rem 20px 0; font-family: sans-serif; }
body > nav [aria-current] { font-weight: bold; text-decoration: none; color: inherit; }`;

/** Swagger UI for one document, with links to the others. */
export function docsPage(ctx: RequestCtx, document: ApiDocument, current: string, ids: string[]) {
  // "Try it out" calls the document's servers and token endpoints, which need not be this site.
  const flows = Object.values(document.components.securitySchemes ?? {}).flatMap(({ flows = {} }) =>
    Object.values(flows as object),
  );
  const urls = [
    ...(document.servers ?? []).map(({ url }) => url),
    ...flows.map(({ tokenUrl }) => tokenUrl),
  ];
  const origins = urls
    .flatMap((url) => URL.parse(url)?.origin ?? [])
    .filter((origin) => /^https?:\/\/[\w.:-]+$/.test(origin));
  allowSources(ctx, { "connect-src": origins, "img-src": ["blob:"] });
  ctx.hono.header(openerPolicy, "same-origin-allow-popups");
  const query = (id: string) => `?${new URLSearchParams({ id })}`;
  return (
    <html lang="en">
      <head>
        <meta charset="utf-8" />
        <meta name="viewport" content="width=device-width, initial-scale=1" />
        <title>{document.info.title}</title>
        <link rel="icon" href={`${uiPath}/favicon-32x32.png`} />
        <link rel="stylesheet" href={`${uiPath}/swagger-ui.css`} />
        <style>{raw(style)}</style>
      </head>
      <body>
        {ids.length > 1 && (
          <nav aria-label="API documents">
            {ids.map((id) => (
              <a href={query(id)} aria-current={id === current ? "page" : undefined}>
                {id}
              </a>
            ))}
          </nav>
        )}
        <main
          id="docs"
          data-url={current === ids[0] ? "/openapi.json" : `/openapi.json${query(current)}`}
        />
        <script src={`${uiPath}/swagger-ui-bundle.js`} />
        <script>{raw(start)}</script>
      </body>
    </html>
  );
}

export const uiFiles = [
  "swagger-ui-bundle.js",
  "swagger-ui.css",
  "favicon-32x32.png",
  "oauth2-redirect.html",
  "oauth2-redirect.js",
];

/** One of {@link uiFiles}, from the installed package. It is never imported, so it stays out of the server's bundle. */
export async function uiFile(ctx: RequestCtx, name: string): Promise<Response> {
  const manifest = createRequire(import.meta.url).resolve("swagger-ui-dist/package.json");
  const etag = `"${JSON.parse(await readFile(manifest, "utf8")).version}"`;
  const headers = {
    etag,
    "cache-control": "no-cache",
    "content-type": getMimeType(name) ?? "text/plain",
  };
  if (name === "oauth2-redirect.html") ctx.hono.header(openerPolicy, "unsafe-none");
  if (isFresh(ctx, etag)) return new Response(null, { status: 304, headers });
  return new Response(await readFile(join(dirname(manifest), name)), { headers });
}
