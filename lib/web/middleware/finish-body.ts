// The last step of answering. HEAD is handled as GET up to here, so that the two get the same
// headers, and only now loses its body. Any stream that is not sent is cancelled.

import type { MaybePromise } from "../../schema/maybe-promise.ts";
import { defaultContentType } from "../node-server-internals.ts";
import type { RequestCtx } from "../request/request-ctx.ts";
import { buildResponse, buildResponseWithoutPending } from "../response/build-response.ts";
import type { RenderedResult } from "../response/render-result.ts";
import { readAhead } from "./read-ahead.ts";
import { cancelUnsent } from "./unsent-body.ts";

type ResponseContent = RenderedResult["body"];

const statusesWithoutContent = [204, 205, 304];
const hasContent = ({ status }: Response): boolean => !statusesWithoutContent.includes(status);
const isHead = (ctx: RequestCtx): boolean => ctx.hono.req.method === "HEAD";

/** Builds a response, and cancels the result's stream if it did not get into that response. */
function buildOrCancel(
  build: typeof buildResponse,
  ctx: RequestCtx,
  rendered: RenderedResult,
): Response {
  try {
    const response = build(ctx, rendered);
    if (!hasContent(response)) cancelUnsent(rendered.body);
    return response;
  } catch (error) {
    cancelUnsent(rendered.body);
    throw error;
  }
}

/** Makes a response for Hono middleware to see. */
export const buildForMiddleware = (ctx: RequestCtx, rendered: RenderedResult): Response =>
  buildOrCancel(buildResponseWithoutPending, ctx, rendered);

const lengthOf = (body: ResponseContent): number | undefined =>
  typeof body === "string" || body instanceof Uint8Array ? Buffer.byteLength(body) : undefined;

/** Returns the answer to HEAD, with the length and type that the server would add for GET. */
function withoutBody(response: Response, body: ResponseContent, getsDefaultType = true): Response {
  cancelUnsent(body);
  const { status, headers } = response;
  const isUntyped = body !== null && hasContent(response) && !headers.has("content-type");
  if (isUntyped && getsDefaultType) headers.set("content-type", defaultContentType);
  const length = hasContent(response) ? lengthOf(body) : undefined;
  const isFramed = headers.has("content-length") || headers.has("transfer-encoding");
  if (length !== undefined && !isFramed) headers.set("content-length", String(length));
  return new Response(null, { status, headers });
}

/** Makes the response to send, where no Hono middleware can replace it. */
export function finishResult(ctx: RequestCtx, rendered: RenderedResult): Response {
  const response = buildOrCancel(buildResponse, ctx, rendered);
  if (!isHead(ctx)) return response;
  // Without cookies the headers are a plain object, to which the server adds no type.
  return withoutBody(response, rendered.body, response.headers.has("set-cookie"));
}

/** Returns a stream of the same content, and calls `onOver` when it ends or is cancelled. */
function watchEnd(body: ReadableStream, onOver: () => void): ReadableStream {
  const { readable, writable } = new TransformStream();
  body.pipeTo(writable).then(onOver, onOver);
  return readable;
}

/**
 * Not at once: a CompressionStream that is cancelled before its first write goes on reading its
 * source until the next turn, which never comes if that source is endless and never waits.
 */
const cancelSoon = (response: Response): unknown => setImmediate(cancelUnsent, response);

/** The responses that one request has on its way out through Hono middleware. Only one is sent. */
export class ResponseTrail {
  readonly #ctx: RequestCtx;
  /** The bodies of the library's own responses. To ask a `Response` for its body is slow. */
  readonly #builtBodies = new Map<Response, ResponseContent>();
  /** Those that may hold a stream. */
  readonly #streaming = new Set<Response>();
  #isFinished = false;

  constructor(ctx: RequestCtx) {
    this.#ctx = ctx;
  }

  /** Makes a response, and notes it. */
  build(rendered: RenderedResult): Response {
    const response = buildForMiddleware(this.#ctx, rendered);
    if (rendered.body instanceof ReadableStream) this.note(response);
    this.#builtBodies.set(response, rendered.body);
    return response;
  }

  /** Notes a response, to be cancelled unless it is the one that is sent. */
  note(response: Response): void {
    if (this.#builtBodies.has(response) || this.#streaming.has(response)) return;
    // It comes too late, as after `timeout()` has answered.
    if (this.#isFinished) cancelSoon(response);
    else this.#streaming.add(response);
  }

  /** Returns what to send for the response that the outermost middleware left. */
  finish(response: Response): MaybePromise<Response> {
    this.#isFinished = true;
    const isPlain = this.#builtBodies.has(response) && !this.#streaming.has(response);
    if (!isPlain && hasContent(response)) return this.#finishStream(response);

    this.#cancelAll();
    if (!isHead(this.#ctx)) return response;
    return withoutBody(response, this.#builtBodies.get(response) ?? null);
  }

  #cancelAll(): void {
    for (const response of this.#streaming) cancelSoon(response);
  }

  /** Returns a response's bytes if middleware made it from text or bytes, or else its stream. */
  async #contentOf(body: ReadableStream | null, headers: Headers): Promise<ResponseContent> {
    // To read a handler's own stream would start work that HEAD has no use for.
    const isFromHandler = [...this.#builtBodies.values()].includes(body);
    if (body === null || isFromHandler || headers.has("transfer-encoding")) return body;

    const content = await readAhead(body);
    // Hono copies the headers of a replaced response, with a length that may no longer be true.
    if (content instanceof Uint8Array && (content.length > 0 || !isHead(this.#ctx))) {
      headers.delete("content-length");
    }
    return content as ResponseContent;
  }

  async #finishStream(response: Response): Promise<Response> {
    const { status } = response;
    let isStillRead = false;
    try {
      const headers = new Headers(response.headers);
      let body = await this.#contentOf(response.body, headers);
      if (isHead(this.#ctx)) {
        return withoutBody(new Response(null, { status, headers }), body);
      }

      if (body instanceof ReadableStream) {
        isStillRead = true;
        // This stream may draw on an earlier response, so none is cancelled before it is over.
        this.#streaming.delete(response);
        if (this.#streaming.size > 0) body = watchEnd(body, () => this.#cancelAll());
      }
      return new Response(body, { status, headers });
    } finally {
      if (!isStillRead) this.#cancelAll();
    }
  }
}
