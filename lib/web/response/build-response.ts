// The second half of answering: makes the `Response` from a rendered result, with the headers and
// cookies that middleware has asked for. Those wait in two places. The library's own are "pending"
// on `ctx.exchange`, and those of an app or of Hono middleware are on Hono's context.

import type { Context } from "hono";
import {
  acceptsAnswer,
  notAcceptable,
  rulesOut,
  withoutParameters,
} from "../openapi/media-types.ts";
import { header } from "../request/headers.ts";
import type { RequestCtx } from "../request/request-ctx.ts";
import { privateCacheControl } from "../session/private-answers.ts";
import { policyHeader, widenPolicy } from "./content-security-policy.ts";
import { badFraming, checkHeader, isSendable, sendableValue } from "./header-values.ts";
import { describesBody, setThroughHono } from "./hono-headers.ts";
import { checkStatus } from "./invalid-response.ts";
import type { RenderedResult } from "./rendered-result.ts";
import { bytesType } from "./reply-options.ts";

const statusesWithoutBody = [204, 205, 304];

/**
 * Makes a response the one that Hono's context holds. Hono's setter would lay the headers of an
 * earlier response over this one, which has them merged already, so the earlier one goes first.
 */
export function replaceHonoResponse(c: Context, response: Response): void {
  c.res = undefined;
  c.res = response;
}

/** Returns the headers that the library's middleware has asked for so far. */
function pendingHeaders(ctx: RequestCtx): Record<string, string> {
  const { exchange, requestId } = ctx;
  // V8 adds keys to the result of a spread many times more slowly than to that of Object.assign.
  const headers: Record<string, string> = Object.assign({}, exchange.headers);
  headers["x-request-id"] = requestId;
  const cacheControl = privateCacheControl(ctx);
  if (cacheControl) headers["cache-control"] ??= cacheControl;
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

type ResponseParts = Pick<RenderedResult, "headers" | "isFailure"> & { cookies: string[] };

/** Adds the headers set through Hono. They win, except that cookies and Vary add up. */
function addFromHono(fromHono: Headers, { headers, cookies, isFailure }: ResponseParts): void {
  for (const [name, given] of fromHono) {
    if (isFailure && (describesBody.test(name) || !isSendable(name, given))) continue;
    const value = sendableValue(name, given);
    if (name === "set-cookie") {
      cookies.push(value);
    } else if (name === "vary" && headers.vary && headers.vary !== value) {
      headers.vary = `${headers.vary}, ${value}`;
    } else {
      headers[name] = value;
    }
  }
}

/** A route that negotiates sends no success in a type that the client has refused. */
function checkAccepted(ctx: RequestCtx, contentType: string | undefined): void {
  const type = withoutParameters(contentType);
  const accept = header(ctx, "accept");
  if (type === undefined || acceptsAnswer(accept, type)) return;
  // Bytes offered as "image/*" are an image, though nothing says of which kind.
  if (type === bytesType && ctx.responseType?.endsWith("*") && !rulesOut(accept, type)) return;
  ctx.log.warn(`${ctx.exchange.pattern} offers ${ctx.responseType}, but its handler gave ${type}.`);
  throw notAcceptable([type]);
}

/** A length that does not fit the body would hang the client, or spoil its next response. */
function fitLength(ctx: RequestCtx, headers: Record<string, string>, length: number): void {
  if (headers["content-length"] !== undefined) {
    // A handler may answer HEAD with a length and no body.
    const isLeftOut = length === 0 && ctx.hono.req.method === "HEAD";
    if (!isLeftOut) headers["content-length"] = String(length);
  }
  if (headers["transfer-encoding"] !== undefined) delete headers["transfer-encoding"];
}

function build(ctx: RequestCtx, rendered: RenderedResult, withPending: boolean): Response {
  const headers = withPending
    ? Object.assign(pendingHeaders(ctx), rendered.headers)
    : rendered.headers;
  const cookies = rendered.cookies ? [...rendered.cookies] : [];

  // Naming a status keeps a bad one, set through Hono, from failing the error's response too.
  const fromHono = rendered.isFailure ? ctx.hono.newResponse(null, 500) : setThroughHono(ctx.hono);
  addFromHono(fromHono.headers, { headers, cookies, isFailure: rendered.isFailure });
  if (withPending && ctx.exchange.cookies) cookies.push(...ctx.exchange.cookies.values());

  const status = rendered.status ?? fromHono.status;
  checkStatus(status);
  let body = statusesWithoutBody.includes(status) ? null : rendered.body;
  if (ctx.responseType !== undefined && status < 300 && !rendered.isFailure) {
    const hasContent = body instanceof ReadableStream || Boolean(body?.length);
    if (hasContent) checkAccepted(ctx, headers["content-type"]);
  }

  // Given text, Node would go through it three times: to measure it, to join it to the headers, and
  // to encode it.
  if (typeof body === "string") body = Buffer.from(body);
  if (body instanceof Uint8Array) {
    fitLength(ctx, headers, body.length);
  } else if (body === null && status !== 304) {
    fitLength(ctx, headers, 0);
  }
  for (const name of badFraming((name) => headers[name])) delete headers[name];
  const hasLength = headers["content-length"] !== undefined;
  if (hasLength && body instanceof ReadableStream && ctx.hono.env?.outgoing) {
    // Node then cuts the connection if the stream is not as long as its Content-Length says.
    ctx.hono.env.outgoing.strictContentLength = true;
  }

  if (cookies.length === 0) return new Response(body, { status, headers });
  const lines = [...new Set(cookies)].map((cookie): [string, string] => ["set-cookie", cookie]);
  return new Response(body, { status, headers: [...Object.entries(headers), ...lines] });
}

/** For a response that middleware has changed: mends its framing, or throws as Node would. */
export function checkFinishedResponse({ status, headers }: Response): void {
  checkStatus(status);
  for (const [name, value] of headers) checkHeader(name, value);
  for (const name of badFraming((name) => headers.get(name))) headers.delete(name);
}

/** Makes the whole response. */
export const buildResponse = (ctx: RequestCtx, rendered: RenderedResult): Response =>
  build(ctx, rendered, true);

/** Makes a response for a chain of Hono middleware, which calls {@link addPending} on it later. */
export const buildResponseWithoutPending = (ctx: RequestCtx, rendered: RenderedResult): Response =>
  build(ctx, rendered, false);
