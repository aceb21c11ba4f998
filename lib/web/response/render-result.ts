import { hash } from "node:crypto";
import { Markup, type Rendering, renderIn } from "../../html/markup.ts";
import { isHtmx } from "../request/headers.ts";
import type { RequestCtx } from "../request/request-ctx.ts";
import { allowSources } from "./content-security-policy.ts";
import { isRedirect, Reply, type ReplyOptions } from "./handler-results.ts";
import { toJson } from "./to-json.ts";

/** A response before it is a `Response`. Headers stay a plain object, which Node writes far faster than `Headers`. */
export interface ResponseParts {
  status: number | undefined;
  /** Lower-case names. */
  headers: Record<string, string>;
  cookies?: string[];
  body: BodyInit | null;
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
