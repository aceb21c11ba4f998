// Renders what the app's `apiError` makes of a failure.

import { Markup } from "../../html/markup.ts";
import { chooseFailureType } from "../openapi/choose-type.ts";
import { withCharset } from "../openapi/media-types.ts";
import type { RequestCtx } from "../request/request-ctx.ts";
import type { RouteInfo } from "../routing/route-table.ts";
import type { ErrorInfo } from "./error-page.tsx";
import { encodeData } from "./formats.ts";
import { Reply } from "./handler-results.ts";
import { describesBody, headersThroughHono, typeThroughHono } from "./hono-headers.ts";
import { checkStatus } from "./invalid-response.ts";
import { isFinishedBody, type RenderedResult, renderResult } from "./render-result.ts";
import { mergeOptions, ownTypeOf } from "./reply-options.ts";
import { isRpcCall } from "./rpc-calls.ts";
import { settleResult } from "./settle-content.ts";

/** What `apiError` is told of a failed request. All of it may be shown to the client. */
export interface ApiFailure extends ErrorInfo {
  /** What was wrong with each part of the input. */
  errors?: { in: string; path: (string | number)[]; rule: string; message: string }[];
}

function routeOf({ routes, exchange, hono }: RequestCtx): RouteInfo | undefined {
  const method = hono.req.method === "HEAD" ? "GET" : hono.req.method;
  return routes.find((route) => route.path === exchange.pattern && route.method === method);
}

const isData = (content: unknown): boolean =>
  content !== undefined &&
  !(content instanceof Markup || content instanceof Response || isFinishedBody(content));

/** Writes data in a type that the route documents for the status. */
async function inDocumentedType(
  ctx: RequestCtx,
  route: RouteInfo | undefined,
  { content, options }: Reply,
  status: number,
): Promise<Reply> {
  const type = chooseFailureType(ctx, route, options.status ?? status, content);
  const headers = { "content-type": withCharset(type) };
  return new Reply(await encodeData(ctx, content, type), mergeOptions(options, { headers }));
}

/** Returns undefined where the app has no answer of its own for this failure. */
export async function renderApiError(
  ctx: RequestCtx,
  failure: ApiFailure,
): Promise<RenderedResult | undefined> {
  if (!ctx.apiError) return undefined;
  const route = routeOf(ctx);
  if (route && isRpcCall(route)) return undefined;

  const meantHeaders = [...headersThroughHono(ctx.hono)];
  const meantType = typeThroughHono(ctx);
  const answer = await ctx.apiError(ctx, failure);
  if (answer === undefined) return undefined;

  let reply = await settleResult(ctx, answer);
  const namesType = ownTypeOf(reply.options) !== undefined || typeThroughHono(ctx) !== meantType;
  if (!namesType && isData(reply.content)) {
    reply = await inDocumentedType(ctx, route, reply, failure.status);
  }
  const rendered = await renderResult(ctx, reply);

  // `ctx.hono.json` copies the headers that the failed handler had set.
  for (const [name, value] of meantHeaders) {
    const isCopied = name !== "content-type" && rendered.headers[name] === value;
    if (isCopied && describesBody.test(name)) delete rendered.headers[name];
  }

  // A `Response` has the status 200 where none was named.
  const isUnnamed = answer instanceof Response && answer.ok;
  const status = isUnnamed ? failure.status : (rendered.status ?? failure.status);
  checkStatus(status);
  return { ...rendered, status };
}
