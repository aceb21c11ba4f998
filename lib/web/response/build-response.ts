import type { RequestCtx } from "../request/request-ctx.ts";
import { setThrough } from "../routing/dispatch.ts";
import { policyHeader, widen } from "./content-security-policy.ts";
import type { ResponseParts } from "./render-result.ts";

/** The headers that the library's middleware has asked for so far. */
function pendingHeaders({ exchange, requestId }: RequestCtx): Record<string, string> {
  // V8 adds keys to the result of a spread many times more slowly than to this.
  const headers: Record<string, string> = Object.assign({}, exchange.headers);
  headers["x-request-id"] = requestId;
  if (exchange.policy && exchange.sources) {
    headers["content-security-policy"] = policyHeader(widen(exchange.policy, exchange.sources));
  }
  return headers;
}

/** Adds the pending headers and cookies to a response that Hono middleware made or passed on. */
export function addPending(ctx: RequestCtx, { headers }: Response): void {
  for (const [name, value] of Object.entries(pendingHeaders(ctx)))
    if (!headers.has(name)) headers.set(name, value);
  for (const cookie of ctx.exchange.cookies?.values() ?? []) headers.append("set-cookie", cookie);
}

const bodiless = [204, 205, 304];

/** Makes the response, with whatever was set through `ctx.hono`, and with the pending headers if asked. */
export function toResponse(ctx: RequestCtx, parts: ResponseParts, withPending: boolean): Response {
  const headers = withPending ? Object.assign(pendingHeaders(ctx), parts.headers) : parts.headers;
  const cookies = parts.cookies ? [...parts.cookies] : [];
  const viaHono = setThrough(ctx.hono);
  for (const [name, value] of viaHono?.headers ?? []) {
    if (name === "set-cookie") cookies.push(value);
    else
      headers[name] =
        name === "vary" && headers.vary && headers.vary !== value
          ? `${headers.vary}, ${value}`
          : value;
  }
  if (withPending && ctx.exchange.cookies) cookies.push(...ctx.exchange.cookies.values());
  const status = parts.status ?? viaHono?.status ?? 200;
  let body = bodiless.includes(status) ? null : parts.body;
  if (typeof body === "string") {
    // Given text, Node would go through it to measure it, again to join it to the headers, and again to encode it.
    const bytes = Buffer.from(body);
    if (ctx.hono.req.method === "HEAD") headers["content-length"] = String(bytes.length);
    body = bytes;
  }
  if (cookies.length === 0) return new Response(body, { status, headers });
  const lines = [...new Set(cookies)].map((cookie): [string, string] => ["set-cookie", cookie]);
  return new Response(body, { status, headers: [...Object.entries(headers), ...lines] });
}
