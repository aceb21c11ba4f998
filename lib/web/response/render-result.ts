// The first half of answering: turns whatever a handler returned into a status, headers and a
// body. build-response.ts then adds what middleware asked for, and makes the `Response`.

import { hash } from "node:crypto";
import { Markup, type Rendering, raw, renderIn } from "../../html/markup.ts";
import { andThen, type MaybePromise } from "../../schema/maybe-promise.ts";
import { cancelUnsent } from "../middleware/unsent-body.ts";
import { isJson, jsonType, withoutParameters } from "../openapi/media-types.ts";
import { isHtmx, wantsHtml } from "../request/headers.ts";
import type { RequestCtx } from "../request/request-ctx.ts";
import { privateCacheControl } from "../session/private-answers.ts";
import { isBytes, toBuffer } from "./bytes.ts";
import { allowSources } from "./content-security-policy.ts";
import { claimsGzip, dropFalseGzip } from "./false-encoding.ts";
import { dataToJson, encodeData, isForData } from "./formats.ts";
import { fromResponse } from "./from-response.ts";
import type { Reply } from "./handler-results.ts";
import { attachmentNamed, type SendableHeaders, sendableHeaders } from "./header-values.ts";
import { typeThroughHono } from "./hono-headers.ts";
import { isBlankList, isEmptyList } from "./lists.ts";
import type { RenderedResult } from "./rendered-result.ts";
import { bytesType, downloadTypeOf, noOptions, ownTypeOf } from "./reply-options.ts";
import { settleResult } from "./settle-content.ts";
import { OpenStream } from "./settle-iterable.ts";
import { toJson } from "./to-json.ts";

export type { RenderedResult };

/** Lets a page's inline scripts and styles through the content security policy, by their hashes. */
export function allowInlineTags(ctx: RequestCtx, inline: Rendering["inline"]): void {
  for (const { tag, text } of inline) {
    allowSources(ctx, { [`${tag}-src`]: [`'sha256-${hash("sha256", text, "base64")}'`] });
  }
}

const htmlHeaders = (ctx: RequestCtx): Record<string, string> => ({
  "content-type": "text/html; charset=utf-8",
  // Without this, going back to an address that htmx has fetched shows the cached fragment as the
  // whole page.
  vary: "HX-Request, HX-Request-Type",
  "cache-control": privateCacheControl(ctx) ?? "private, no-cache",
});

function fromMarkup(ctx: RequestCtx, markup: Markup): MaybePromise<RenderedResult> {
  const rendering: Rendering = { ctx, inline: [] };
  const finish = (body: string): RenderedResult => {
    allowInlineTags(ctx, rendering.inline);
    return { status: undefined, headers: htmlHeaders(ctx), body };
  };
  const html = renderIn(rendering, markup);
  return typeof html === "string" ? finish(html) : html.then(finish);
}

const typed = (contentType: string, body: RenderedResult["body"]): RenderedResult => ({
  status: undefined,
  headers: { "content-type": contentType },
  body,
});

/** A blob may stand for a large file, so it is streamed. */
async function fromBlob(ctx: RequestCtx, blob: Blob, type: string): Promise<RenderedResult> {
  const rendered = await fromResponse(ctx, new Response(blob.stream()));
  const headers = { "content-type": blob.type || type, "content-length": String(blob.size) };
  return { status: undefined, headers, body: rendered.body };
}

async function fromFormData(ctx: RequestCtx, form: FormData): Promise<RenderedResult> {
  return { ...(await fromResponse(ctx, new Response(form))), status: undefined };
}

/**
 * A list that would write nothing may be of markup or of data, so the client's wish decides. Only
 * to htmx, which has no use for JSON, is `[false, null]` markup.
 */
function fromBlankList(ctx: RequestCtx, list: unknown): MaybePromise<RenderedResult> {
  const isMarkup = wantsHtml(ctx) && (isHtmx(ctx) || isEmptyList(list));
  const rendered = isMarkup ? fromMarkup(ctx, raw("")) : typed(jsonType, toJson(list));
  return andThen(rendered, (ready) => {
    ready.headers.vary = "Accept, HX-Request, HX-Request-Type";
    return ready;
  });
}

/** Renders data, for which `contentType` is what the options ask, if they do. */
function fromData(
  ctx: RequestCtx,
  data: unknown,
  contentType: string | undefined,
): MaybePromise<RenderedResult> {
  if (contentType === undefined) {
    const mayBeMarkup = !ctx.exchange.json && isBlankList(data);
    return mayBeMarkup ? fromBlankList(ctx, data) : typed(jsonType, dataToJson(data));
  }

  const type = withoutParameters(contentType) as string;
  const isEmpty = data === null || (type === "text/html" && isBlankList(data));
  if (isEmpty && !isJson(type)) return typed(contentType, "");
  return andThen(encodeData(ctx, data, type), (body) => typed(contentType, body));
}

/** Whether settled content is a body as it stands, and not data to be written as JSON. */
export const isFinishedBody = (content: unknown): boolean =>
  typeof content === "object" &&
  content?.constructor !== Object &&
  (isBytes(content) ||
    [OpenStream, Blob, FormData, URLSearchParams].some((type) => content instanceof type));

function fromFinishedBody(
  ctx: RequestCtx,
  content: unknown,
  type = bytesType,
): MaybePromise<RenderedResult> {
  if (isBytes(content)) return typed(type, toBuffer(content));
  if (content instanceof OpenStream) return typed(type, content.body);
  if (content instanceof Blob) return fromBlob(ctx, content, type);
  if (content instanceof FormData) return fromFormData(ctx, content);
  return typed("application/x-www-form-urlencoded", String(content));
}

/** A string is data, unless it has been given a content type. */
const fromText = (text: string, contentType: string | undefined): RenderedResult =>
  contentType === undefined ? typed(jsonType, toJson(text)) : typed(contentType, text);

function fromContent(ctx: RequestCtx, { content, options }: Reply): MaybePromise<RenderedResult> {
  if (content instanceof Markup) return fromMarkup(ctx, content);
  if (content === undefined) return { status: 204, headers: {}, body: null };

  const ownType = ownTypeOf(options) ?? typeThroughHono(ctx);
  if (content instanceof Response) return fromResponse(ctx, content, ownType);
  const type = ownType ?? downloadTypeOf(options);
  if (isFinishedBody(content)) return fromFinishedBody(ctx, content, type);
  if (typeof content === "string") return fromText(content, type);
  if (type === undefined) return fromData(ctx, content, undefined);

  // A file's name only suggests a type. Where there is no format for it, data stays JSON.
  const isWritable = ownType !== undefined || isForData(ctx, withoutParameters(type) as string);
  return fromData(ctx, content, isWritable ? type : jsonType);
}

function applyOptions(rendered: RenderedResult, { content, options }: Reply): RenderedResult {
  let own: SendableHeaders;
  try {
    own = sendableHeaders(options.headers ?? {});
  } catch (error) {
    cancelUnsent(rendered.body);
    throw error;
  }
  // Only the form's own type has the boundary between its parts.
  if (content instanceof FormData) delete own.headers["content-type"];
  if (options.download !== undefined) {
    own.headers["content-disposition"] = attachmentNamed(options.download);
  }

  Object.assign(rendered.headers, own.headers);
  if (own.cookies) rendered.cookies = [...(rendered.cookies ?? []), ...own.cookies];
  // Plain JavaScript may give a status as text.
  const status = options.status ?? rendered.status;
  rendered.status = status === undefined ? undefined : Number(status);
  return rendered;
}

function fromReply(ctx: RequestCtx, reply: Reply): MaybePromise<RenderedResult> {
  const rendered = fromContent(ctx, reply);
  return andThen(rendered, (ready) => {
    const whole = reply.options === noOptions ? ready : applyOptions(ready, reply);
    return claimsGzip(whole) ? dropFalseGzip(ctx, whole) : whole;
  });
}

/** Renders what a handler or middleware returned. It is a promise only if something must wait. */
export function renderResult(ctx: RequestCtx, result: unknown): MaybePromise<RenderedResult> {
  if (result instanceof Markup) return fromMarkup(ctx, result);
  const reply = settleResult(ctx, result);
  return reply instanceof Promise
    ? reply.then((ready) => fromReply(ctx, ready))
    : fromReply(ctx, reply);
}
