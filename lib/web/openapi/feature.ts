import type { Feature } from "../../system/feature.ts";
import { perSystem } from "../../system/per-system.ts";
import type { RequestCtx } from "../request/request-ctx.ts";
import { httpError } from "../response/handler-results.ts";
import { get } from "../routing/route-builders.ts";
import { type ApiDocument, documentIds, mainId, openApiDocument } from "./document.ts";
import { toSwagger } from "./swagger-document.ts";
import { docsPage, uiFile, uiFiles, uiPath } from "./swagger-ui.tsx";

const builtDocuments = (): { firstRoute?: object; byId: Map<string, ApiDocument> } => ({
  byId: new Map(),
});

const idOf = (ctx: RequestCtx): string => ctx.hono.req.query("id") ?? mainId;

/** A document is built when it is first asked for, and again after a reload has replaced the routes. */
function documentOf(ctx: RequestCtx): ApiDocument {
  const id = idOf(ctx);
  if (!documentIds(ctx).includes(id))
    throw httpError(404, "There is no API document with that id.");
  const built = perSystem(ctx, builtDocuments);
  if (built.firstRoute !== ctx.routes[0])
    Object.assign(built, { firstRoute: ctx.routes[0], byId: new Map() });
  const document = built.byId.get(id) ?? openApiDocument(ctx, id);
  built.byId.set(id, document);
  return document;
}

/** The API documents, and Swagger UI to read them in. */
export const apiDocs: Feature = {
  apiRoutes: [
    get("/openapi.json", documentOf),
    get("/swagger.json", (ctx) => toSwagger(documentOf(ctx), ctx.config.BASE_URL)),
    get("/api/docs", (ctx) => docsPage(ctx, documentOf(ctx), idOf(ctx), documentIds(ctx))),
    ...uiFiles.map((name) => get(`${uiPath}/${name}`, (ctx) => uiFile(ctx, name))),
  ],
};
