// The first half of answering: turns whatever a handler returned into a status, headers and a
// body. build-response.ts then adds what middleware asked for, and makes the `Response`.

import { hash } from "node:crypto";
import { Markup, type Rendering, renderIn } from "../../html/markup.ts";
import type { MaybePromise } from "../../schema/maybe-promise.ts";
import { isHtmx } from "../request/headers.ts";
import type { RequestCtx } from "../request/request-ctx.ts";
import { allowSources } from "./content-security-policy.ts";
import { isRedirect, Reply, type ReplyOptions } from "./handler-results.ts";
import { toJson } from "./to-json.ts";

/** A handler's result, rendered but not yet a `Response`. */
export interface RenderedResult {
  /** Undefined where the result named none, so that `ctx.hono.status()` can decide. */
  status: number | undefined;
  /** By lower-case name. Node writes a plain object far faster than a `Headers`. */
  headers: Record<string, string>;
  /** Set-Cookie lines, which cannot share one header. */
  cookies?: string[];
  body: BodyInit | null;
}

const isMarkup = (content: unknown): content is Markup | Markup[] =>
  content instanceof Markup ||
  (Array.isArray(content) && content.some((item) => item instanceof Markup));

/** Lets a page's inline scripts and styles through the content security policy, by their hashes. */
export function allowInlineTags(ctx: RequestCtx, inline: Rendering["inline"]): void {
  for (const { tag, text } of inline) {
    allowSources(ctx, { [`${tag}-src`]: [`'sha256-${hash("sha256", text, "base64")}'`] });
  }
}

const htmlHeaders = (): Record<string, string> => ({
  "content-type": "text/html; charset=utf-8",
  // Without this, going back to an address that htmx has fetched shows the cached fragment as the
  // whole page.
  vary: "HX-Request, HX-Request-Type",
  "cache-control": "private, no-cache",
});

function fromMarkup(ctx: RequestCtx, markup: Markup | Markup[]): MaybePromise<RenderedResult> {
  const rendering: Rendering = { ctx, inline: [] };
  const finish = (body: string): RenderedResult => {
    allowInlineTags(ctx, rendering.inline);
    return { status: undefined, headers: htmlHeaders(), body };
  };
  const html = renderIn(rendering, markup);
  return typeof html === "string" ? finish(html) : html.then(finish);
}

function fromResponse(ctx: RequestCtx, response: Response): RenderedResult {
  const { status } = response;
  const { "set-cookie": _, ...headers } = Object.fromEntries(response.headers);
  const cookies = response.headers.getSetCookie();
  if (!isRedirect(response)) return { status, headers, cookies, body: response.body };
  if (!isHtmx(ctx)) return { status, headers, cookies, body: null };

  // htmx would follow a real redirect, and swap the page that it finds into the open one.
  const { location = "/", ...otherHeaders } = headers;
  return {
    status: 200,
    headers: { ...otherHeaders, "hx-redirect": location, "cache-control": "no-store" },
    cookies,
    body: null,
  };
}

function applyOptions(rendered: RenderedResult, options: ReplyOptions): RenderedResult {
  const { status, headers = {} } = options;
  for (const [name, value] of Object.entries(headers)) rendered.headers[name.toLowerCase()] = value;
  return { ...rendered, status: status ?? rendered.status };
}

/** Text and bytes that come with a content type are sent as they are. */
function fromReply(ctx: RequestCtx, { content, options }: Reply): MaybePromise<RenderedResult> {
  const headerNames = Object.keys(options.headers ?? {});
  const hasType = headerNames.some((name) => name.toLowerCase() === "content-type");
  if (hasType && (typeof content === "string" || content instanceof Uint8Array)) {
    return applyOptions({ status: undefined, headers: {}, body: content as BodyInit }, options);
  }

  const rendered = renderResult(ctx, content);
  if (rendered instanceof Promise) return rendered.then((ready) => applyOptions(ready, options));
  return applyOptions(rendered, options);
}

/** Renders what a handler or middleware returned. Only async components make it a promise. */
export function renderResult(ctx: RequestCtx, result: unknown): MaybePromise<RenderedResult> {
  if (isMarkup(result)) return fromMarkup(ctx, result);
  if (result === undefined) return { status: 204, headers: {}, body: null };
  if (result instanceof Response) return fromResponse(ctx, result);
  if (result instanceof Reply) return fromReply(ctx, result);
  return {
    status: undefined,
    headers: { "content-type": "application/json" },
    body: toJson(result),
  };
}
