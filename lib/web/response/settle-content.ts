// Waits until it is known what a handler's result holds: promises are awaited, iterators read, and
// streams opened. Rendering and the checks of `responses` both start from a settled result.

import { type Child, Markup, toMarkup } from "../../html/markup.ts";
import { andThen, type MaybePromise } from "../../schema/maybe-promise.ts";
import { withoutParameters } from "../openapi/media-types.ts";
import type { RequestCtx } from "../request/request-ctx.ts";
import { isBytes } from "./bytes.ts";
import { isForData } from "./formats.ts";
import { Reply, type ReplyOptions } from "./handler-results.ts";
import { invalidResponse } from "./invalid-response.ts";
import { isThenable } from "./is-thenable.ts";
import { downloadTypeOf, mergeOptions, noOptions, ownTypeOf } from "./reply-options.ts";
import { type ItemSource, isNodeStream, sourceOf, usedBody, wasRead } from "./source.ts";
import { readSoon, type StreamBody, streamBody } from "./stream-body.ts";

/** Ends an endless iterator before it has used up the memory. */
const maxListItems = 1_000_000;
/** Ends the search of a list that holds itself. */
const maxListDepth = 64;

/** A stream whose start has been read without a failure. */
export class OpenStream {
  readonly body: StreamBody;

  constructor(body: StreamBody) {
    this.body = body;
  }
}

const isList = (value: unknown): value is unknown[] | Set<unknown> =>
  Array.isArray(value) || value instanceof Set;

/** Whether a list, or a list inside it, has an item that passes a test. */
function holds(list: Iterable<unknown>, test: (item: unknown) => boolean, depth = 0): boolean {
  if (depth > maxListDepth) throw invalidResponse("A list holds itself, or is nested too deeply.");
  for (const item of list) {
    if (isList(item) ? holds(item, test, depth + 1) : test(item)) return true;
  }
  return false;
}

const isMarkup = (item: unknown): boolean => item instanceof Markup;
const isMarkupOrThenable = (item: unknown): boolean => isMarkup(item) || isThenable(item);

/** Whether a list would write nothing as markup, as `[]` and `[[], false]` would. */
export const isBlankList = (value: unknown): boolean =>
  isList(value) && !holds(value, (item) => item !== undefined && item !== null && item !== false);

async function awaitItems(item: unknown): Promise<unknown> {
  const ready = await item;
  if (!isList(ready) || !holds(ready, isThenable)) return ready;
  return Promise.all(Array.from(ready, awaitItems));
}

/** Whether a page would show an item as "[object Object]" or the like. */
function isNoChild(item: unknown): boolean {
  if (typeof item === "function" || typeof item === "symbol" || isBytes(item)) return true;
  if (typeof item !== "object" || item === null || Symbol.iterator in item) return false;
  return !item.toString || item.toString === Object.prototype.toString;
}

/** A list with any markup in it is markup. Any other is data. */
function settleList(list: unknown[] | Set<unknown>): unknown {
  if (!holds(list, isMarkupOrThenable)) return list;
  if (holds(list, isThenable)) return awaitItems(list).then((ready) => settleList(ready as []));
  if (holds(list, isNoChild)) {
    throw invalidResponse("A list holds both markup and other objects. Return only one kind.");
  }
  return toMarkup(list as Child);
}

async function readList(ctx: RequestCtx, source: ItemSource, first: unknown): Promise<unknown> {
  const items = [first];
  for (let read = await source.next(); !read.done; read = await source.next()) {
    ctx.hono.req.raw.signal.throwIfAborted();
    if (items.push(read.value) > maxListItems) {
      throw invalidResponse(
        `An iterator gave over ${maxListItems} items. To stream them, give text and a content-type.`,
      );
    }
  }
  return settleList(items);
}

/** The first item says whether an iterable is a body to stream, or a list to read whole. */
async function settleIterable(
  ctx: RequestCtx,
  iterable: AsyncIterable<unknown> | Iterable<unknown>,
  type: string | undefined,
): Promise<unknown> {
  const isStream = iterable instanceof ReadableStream || isNodeStream(iterable);
  const isUsed = isStream && wasRead(iterable);
  const mayBeData = type === undefined || isForData(ctx, type);
  const isObjectStream = isNodeStream(iterable) && iterable.readableObjectMode;
  const isSurelyBody = !mayBeData || (isStream && !isObjectStream);

  const source = sourceOf(iterable);
  try {
    const read = source.next();
    const first = await (isSurelyBody ? readSoon(read, type) : read);
    if (first?.done && isUsed) throw usedBody();
    if (first?.done && !isSurelyBody) return [];

    if (first && !first.done && !isBytes(first.value)) {
      const isText = typeof first.value === "string";
      if (isText && type === undefined && !isStream && Symbol.asyncIterator in iterable) {
        throw invalidResponse(
          "An async iterator of strings may be text or a list. " +
            "Give respond() a content-type, or make a list with Array.fromAsync.",
        );
      }
      // Markup for a page is read whole, as its inline scripts must be named in a header.
      const isItem = isText ? type === undefined && !isStream : mayBeData || type === "text/html";
      if (isItem) return await readList(ctx, source, first.value);
    }
    return new OpenStream(await streamBody(ctx, source, first ?? read));
  } catch (error) {
    source.cancel();
    throw error;
  }
}

/** An iterable with fields or a `toJSON` of its own, such as a page of results, is data. */
function isSequence(value: object): value is AsyncIterable<unknown> | Iterable<unknown> {
  if (!(Symbol.asyncIterator in value || Symbol.iterator in value)) return false;
  if (isNodeStream(value)) return true;
  if ("toJSON" in value || isBytes(value)) return false;
  if ([Map, FormData, URLSearchParams].some((type) => value instanceof type)) return false;
  return ("next" in value && typeof value.next === "function") || Object.keys(value).length === 0;
}

/** Settles the content of a result that is to be sent as `type`, if that is known. */
function settleContent(ctx: RequestCtx, content: unknown, type: string | undefined): unknown {
  if (typeof content !== "object" || content === null || content instanceof Markup) return content;
  if (isThenable(content)) {
    return Promise.resolve(content).then((ready) => settleContent(ctx, ready, type));
  }
  if (isList(content)) return settleList(content);
  return isSequence(content) ? settleIterable(ctx, content, type) : content;
}

/**
 * Settles a result, as one `Reply`. Where one holds another, the options of the outer win.
 * `offeredType` is the content type to expect where the options name none.
 */
export function settleResult(
  ctx: RequestCtx,
  result: unknown,
  offeredType?: string,
  options: ReplyOptions = noOptions,
): MaybePromise<Reply> {
  if (result instanceof Reply) {
    return settleResult(ctx, result.content, offeredType, mergeOptions(result.options, options));
  }

  const type = ownTypeOf(options) ?? offeredType ?? downloadTypeOf(options);
  return andThen(settleContent(ctx, result, withoutParameters(type)), (content) => {
    if (content instanceof Reply) return settleResult(ctx, content, offeredType, options);
    // An error that was returned in place of being thrown must not pass for a success.
    if (content instanceof Error && (options.status ?? 200) < 400) throw content;
    return new Reply(content, options);
  });
}
