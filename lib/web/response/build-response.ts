import { hash } from "node:crypto";
import { Markup, type Rendering, renderIn } from "../../html/markup.ts";
import { isHtmx, type RequestCtx } from "../request/request-ctx.ts";
import { setThrough } from "../routing/dispatch.ts";
import { allowSources, policyHeader, widen } from "./content-security-policy.ts";
import { isRedirect, Reply, type ReplyOptions } from "./handler-results.ts";

/** A response before it is a `Response`. Headers stay a plain object, which Node writes far faster than `Headers`. */
export interface ResponseParts {
  status: number | undefined;
  /** Lower-case names. */
  headers: Record<string, string>;
  cookies?: string[];
  body: BodyInit | null;
}

function plainJson(_key: string, value: unknown): unknown {
  if (typeof value === "bigint") return String(value);
  return value instanceof Set || value instanceof Map ? [...value] : value;
}

/** JSON in which the sets and bigints of documents survive, as arrays and strings. */
export function toJson(data: unknown): string {
  // A replacer makes stringify several times slower, so it is kept for output that shows signs of needing one.
  try {
    const text = JSON.stringify(data) ?? "null";
    if (!text.includes("{}")) return text;
  } catch {}
  return JSON.stringify(data, plainJson);
}

const isMarkup = (content: unknown): content is Markup | Markup[] =>
  content instanceof Markup ||
  (Array.isArray(content) && content.some((item) => item instanceof Markup));

export function allowInline(ctx: RequestCtx, inline: Rendering["inline"]): void {
  for (const { tag, text } of inline)
    allowSources(ctx, { [`${tag}-src`]: [`'sha256-${hash("sha256", text, "base64")}'`] });
}

const htmlHeaders = (): Record<string, string> => ({
  "content-type": "text/html; charset=utf-8",
  // Without this, going back to an address that htmx has fetched shows the cached fragment as the page.
  vary: "HX-Request, HX-Request-Type",
  "cache-control": "private, no-cache",
});

function draftMarkup(
  ctx: RequestCtx,
  markup: Markup | Markup[],
): ResponseParts | Promise<ResponseParts> {
  const rendering: Rendering = { ctx, inline: [] };
  const finish = (body: string): ResponseParts => {
    allowInline(ctx, rendering.inline);
    return { status: undefined, headers: htmlHeaders(), body };
  };
  const html = renderIn(rendering, markup);
  return typeof html === "string" ? finish(html) : html.then(finish);
}

function draftResponse(ctx: RequestCtx, response: Response): ResponseParts {
  const { "set-cookie": _, ...headers } = Object.fromEntries(response.headers);
  const cookies = response.headers.getSetCookie();
  if (!isRedirect(response))
    return { status: response.status, headers, cookies, body: response.body };
  if (!isHtmx(ctx)) return { status: response.status, headers, cookies, body: null };
  const { location = "/", ...others } = headers;
  return {
    status: 200,
    headers: { ...others, "hx-redirect": location, "cache-control": "no-store" },
    cookies,
    body: null,
  };
}

function withOptions(parts: ResponseParts, { status, headers = {} }: ReplyOptions): ResponseParts {
  for (const [name, value] of Object.entries(headers)) parts.headers[name.toLowerCase()] = value;
  return { ...parts, status: status ?? parts.status };
}

/** What a handler returned, rendered. Text and bytes inside `respond` with a content type are sent as they are. */
export function toParts(ctx: RequestCtx, result: unknown): ResponseParts | Promise<ResponseParts> {
  if (isMarkup(result)) return draftMarkup(ctx, result);
  if (result === undefined) return { status: 204, headers: {}, body: null };
  if (result instanceof Response) return draftResponse(ctx, result);
  if (!(result instanceof Reply)) {
    return {
      status: undefined,
      headers: { "content-type": "application/json" },
      body: toJson(result),
    };
  }
  const { content, options } = result;
  const typed = Object.keys(options.headers ?? {}).some(
    (name) => name.toLowerCase() === "content-type",
  );
  const asIs = typed && (typeof content === "string" || content instanceof Uint8Array);
  const parts = asIs
    ? { status: undefined, headers: {}, body: content as BodyInit }
    : toParts(ctx, content);
  return parts instanceof Promise
    ? parts.then((ready) => withOptions(ready, options))
    : withOptions(parts, options);
}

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
