// Reads what a handler or middleware has set through `ctx.hono`.

import type { Context } from "hono";
import { isJson, withoutParameters } from "../openapi/media-types.ts";
import type { RequestCtx } from "../request/request-ctx.ts";

/** Returns the status and headers that were set through Hono's context, as an empty response. */
export const setThroughHono = (c: Context): Response => c.newResponse(null);

/** Returns the headers alone. Naming a status keeps a bad one from failing here. */
export const headersThroughHono = (c: Context): Headers => c.newResponse(null, 200).headers;

/** Returns the media type that was set through Hono. JSON is the default, so it says nothing. */
export function typeThroughHono(ctx: RequestCtx): string | undefined {
  const type = withoutParameters(headersThroughHono(ctx.hono).get("content-type"));
  return type && !isJson(type) ? type : undefined;
}

/** Headers that describe the body which a handler meant to send, and not that of its failure. */
export const describesBody = /^(content-(type|length|encoding|disposition)|etag|last-modified)$/;
