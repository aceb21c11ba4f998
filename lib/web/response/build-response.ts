// The second half of answering: makes the `Response` from a rendered result, with the headers and
// cookies that middleware has asked for. Those wait in two places. The library's own are "pending"
// on `ctx.exchange`, and those of an app or of Hono middleware are on Hono's context.

import type { Context } from "hono";
import type { RequestCtx } from "../request/request-ctx.ts";
import { policyHeader, widenPolicy } from "./content-security-policy.ts";
import type { RenderedResult } from "./render-result.ts";

const statusesWithoutBody = [204, 205, 304];

/** Returns the status and headers that were set through Hono's context, as an empty response. */
export const setThroughHono = (c: Context): Response => c.newResponse(null);

/**
 * Makes a response the one that Hono's context holds. Hono's setter would lay the headers of an
 * earlier response over this one, which has them merged already, so the earlier one goes first.
 */
export function replaceHonoResponse(c: Context, response: Response): void {
  c.res = undefined;
  c.res = response;
}

/** Returns the headers that the library's middleware has asked for so far. */
function pendingHeaders({ exchange, requestId }: RequestCtx): Record<string, string> {
  // V8 adds keys to the result of a spread many times more slowly than to that of Object.assign.
  const headers: Record<string, string> = Object.assign({}, exchange.headers);
  headers["x-request-id"] = requestId;
  if (exchange.policy && exchange.sources) {
    const policy = widenPolicy(exchange.policy, exchange.sources);
    headers["content-security-policy"] = policyHeader(policy);
  }
  return headers;
}

/** Adds the pending headers and cookies to a response that is already made. */
export function addPending(ctx: RequestCtx, { headers }: Response): void {
  for (const [name, value] of Object.entries(pendingHeaders(ctx))) {
    if (!headers.has(name)) headers.set(name, value);
  }
  for (const cookie of ctx.exchange.cookies?.values() ?? []) headers.append("set-cookie", cookie);
}

function build(ctx: RequestCtx, rendered: RenderedResult, withPending: boolean): Response {
  const headers = withPending
    ? Object.assign(pendingHeaders(ctx), rendered.headers)
    : rendered.headers;
  const cookies = rendered.cookies ? [...rendered.cookies] : [];

  // A header set through Hono wins, except that cookies and Vary add up.
  const fromHono = setThroughHono(ctx.hono);
  for (const [name, value] of fromHono.headers) {
    if (name === "set-cookie") {
      cookies.push(value);
    } else if (name === "vary" && headers.vary && headers.vary !== value) {
      headers.vary = `${headers.vary}, ${value}`;
    } else {
      headers[name] = value;
    }
  }
  if (withPending && ctx.exchange.cookies) cookies.push(...ctx.exchange.cookies.values());

  const status = rendered.status ?? fromHono.status;
  let body = statusesWithoutBody.includes(status) ? null : rendered.body;
  if (typeof body === "string") {
    // Given text, Node would go through it three times: to measure it, to join it to the headers,
    // and to encode it.
    const bytes = Buffer.from(body);
    if (ctx.hono.req.method === "HEAD") headers["content-length"] = String(bytes.length);
    body = bytes;
  }

  if (cookies.length === 0) return new Response(body, { status, headers });
  const lines = [...new Set(cookies)].map((cookie): [string, string] => ["set-cookie", cookie]);
  return new Response(body, { status, headers: [...Object.entries(headers), ...lines] });
}

/** Makes the whole response. */
export const buildResponse = (ctx: RequestCtx, rendered: RenderedResult): Response =>
  build(ctx, rendered, true);

/** Makes a response for a chain of Hono middleware, which calls {@link addPending} on it later. */
export const buildResponseWithoutPending = (ctx: RequestCtx, rendered: RenderedResult): Response =>
  build(ctx, rendered, false);
