// Swagger UI's page, and the files of the swagger-ui-dist package that it loads.

import { readFile } from "node:fs/promises";
import { createRequire } from "node:module";
import { dirname, join } from "node:path";
import { type Markup, raw } from "../../html/markup.ts";
import { getMimeType } from "../hono-internals.ts";
import type { RequestCtx } from "../request/request-ctx.ts";
import { allowSources } from "../response/content-security-policy.ts";
import { isFresh, requireVersion } from "../static/conditional-request.ts";
import type { ApiDocument } from "./document.ts";

/** Where Swagger UI's own files are served. */
export const uiPath = "/_bothy/swagger-ui";

/**
 * Signing in with OAuth happens in a popup, which the default value of this header would cut off
 * from the page that opened it.
 */
const openerPolicy = "cross-origin-opener-policy";

/** The app's options reach this script through an attribute, so no text of theirs can be code. */
const startScript = `
document.documentElement.classList.toggle("dark-mode", matchMedia("(prefers-color-scheme: dark)").matches);
const given = document.getElementById("docs").dataset;
SwaggerUIBundle({
  url: given.url,
  deepLinking: true,
  validatorUrl: null,
  oauth2RedirectUrl: location.origin + "${uiPath}/oauth2-redirect.html",
  ...JSON.parse(given.options),
  dom_id: "#docs",
});`;

const style = `
body { margin: 0; }
html.dark-mode { color-scheme: dark; }
body > nav { display: flex; flex-wrap: wrap; gap: 1rem; box-sizing: border-box; max-width: 1460px; margin: auto; padding: 1rem 20px 0; font-family: sans-serif; }
body > nav [aria-current] { font-weight: bold; text-decoration: none; color: inherit; }`;

/** Matches an origin that is safe to put in a header, such as `https://api.example.com:8443`. */
const plainOrigin = /^https?:\/\/[\w.:-]+$/;

/** Returns where "Try it out" sends requests: the document's servers and token endpoints. */
function originsCalledBy({ servers, components }: ApiDocument): string[] {
  const urls = (servers ?? []).map(({ url }) => url);
  for (const { flows = {} } of Object.values(components.securitySchemes ?? {})) {
    for (const { tokenUrl } of Object.values(flows as object)) urls.push(tokenUrl);
  }
  // A relative address is on this site, and does not parse.
  const origins = urls.map((url) => URL.parse(url)?.origin ?? "");
  return origins.filter((origin) => plainOrigin.test(origin));
}

const queryFor = (id: string): string => `?${new URLSearchParams({ id })}`;

/** Swagger UI for one document, with links to the others. The first of `ids` is the main one. */
export function docsPage(
  ctx: RequestCtx,
  document: ApiDocument,
  currentId: string,
  ids: string[],
  options: Record<string, unknown> = {},
): Markup {
  allowSources(ctx, { "connect-src": originsCalledBy(document), "img-src": ["blob:"] });
  ctx.hono.header(openerPolicy, "same-origin-allow-popups");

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
              <a href={queryFor(id)} aria-current={id === currentId ? "page" : undefined}>
                {id}
              </a>
            ))}
          </nav>
        )}
        <main
          id="docs"
          data-url={currentId === ids[0] ? "/openapi.json" : `/openapi.json${queryFor(currentId)}`}
          data-options={JSON.stringify(options)}
        />
        <script src={`${uiPath}/swagger-ui-bundle.js`} />
        <script>{raw(startScript)}</script>
      </body>
    </html>
  );
}

/** The only files of the package that are served. */
export const uiFiles = [
  "swagger-ui-bundle.js",
  "swagger-ui.css",
  "favicon-32x32.png",
  "oauth2-redirect.html",
  "oauth2-redirect.js",
];

/**
 * Answers with one of {@link uiFiles}, read from the installed package. The package is never
 * imported, so it stays out of the server's bundle.
 */
export async function serveUiFile(ctx: RequestCtx, name: string): Promise<Response> {
  const manifest = createRequire(import.meta.url).resolve("swagger-ui-dist/package.json");
  const etag = `"${JSON.parse(await readFile(manifest, "utf8")).version}"`;
  const headers = {
    etag,
    "cache-control": "no-cache",
    "content-type": getMimeType(name) ?? "text/plain",
  };

  if (name === "oauth2-redirect.html") ctx.hono.header(openerPolicy, "unsafe-none");
  requireVersion(ctx, { etag });
  if (isFresh(ctx, etag)) return new Response(null, { status: 304, headers });
  return new Response(await readFile(join(dirname(manifest), name)), { headers });
}
