import type { Feature } from "../../system/feature.ts";
import { perSystem } from "../../system/per-system.ts";
import type { RequestCtx } from "../request/request-ctx.ts";
import { httpError } from "../response/handler-results.ts";
import { get } from "../routing/route-builders.ts";
import { type ApiDocument, documentIds, mainId, openApiDocument } from "./document.ts";
import { toSwagger } from "./swagger-document.ts";
import { docsPage, serveUiFile, uiFiles, uiPath } from "./swagger-ui.tsx";
import { checkSwaggerUi, type SwaggerUiOptions } from "./swagger-ui-options.ts";

interface DocumentCache {
  /** A reload replaces every route, so the first tells whether the documents are out of date. */
  firstRoute?: object;
  byId: Map<string, ApiDocument>;
}

const newDocumentCache = (): DocumentCache => ({ byId: new Map() });

const requestedId = (ctx: RequestCtx): string => ctx.hono.req.query("id") ?? mainId;

/** A document is built when it is first asked for, and again after a reload. */
function requestedDocument(ctx: RequestCtx): ApiDocument {
  const id = requestedId(ctx);
  if (!documentIds(ctx).includes(id)) {
    throw httpError(404, "There is no API document with that id.");
  }

  const cache = perSystem(ctx, newDocumentCache);
  if (cache.firstRoute !== ctx.routes[0]) {
    cache.firstRoute = ctx.routes[0];
    cache.byId.clear();
  }

  const document = cache.byId.get(id) ?? openApiDocument(ctx, id);
  cache.byId.set(id, document);
  return document;
}

/** The API documents, and Swagger UI to read them in. */
export function apiDocs(swaggerUi: SwaggerUiOptions | undefined): Feature {
  const { path, options } = checkSwaggerUi(swaggerUi);
  return {
    apiRoutes: [
      get("/openapi.json", requestedDocument),
      get("/swagger.json", (ctx) => toSwagger(requestedDocument(ctx), ctx.config.BASE_URL)),
      get(path, (ctx) =>
        docsPage(ctx, requestedDocument(ctx), requestedId(ctx), documentIds(ctx), options),
      ),
      ...uiFiles.map((name) => get(`${uiPath}/${name}`, (ctx) => serveUiFile(ctx, name))),
    ],
  };
}
