// Decides whether a stream or an iterator is a body to send as it comes, or a list to read whole.
// That depends on its kind, its content type and its first item, and never on when that item comes.

import { isGeneratorObject } from "node:util/types";
import { isJson, isMarkupType, withoutParameters } from "../openapi/media-types.ts";
import type { RequestCtx } from "../request/request-ctx.ts";
import { isBytes } from "./bytes.ts";
import { isForData } from "./formats.ts";
import type { ReplyOptions } from "./handler-results.ts";
import { typeThroughHono } from "./hono-headers.ts";
import { invalidResponse } from "./invalid-response.ts";
import { settleList } from "./lists.ts";
import { downloadTypeOf, ownTypeOf } from "./reply-options.ts";
import {
  type AnyIterable,
  type ItemSource,
  isNodeStream,
  sourceOf,
  usedBody,
  wasRead,
  whileClientWaits,
} from "./source.ts";
import { eventsType, newPacer, readSoon, type StreamBody, streamBody } from "./stream-body.ts";

/** Ends an endless iterator before it has used up the memory. */
const maxListItems = 1_000_000;

/** A stream whose start has been read without a failure. */
export class OpenStream {
  readonly body: StreamBody;

  constructor(body: StreamBody) {
    this.body = body;
  }
}

/** What a route's contract expects of a result that names no content type. */
export interface Expected {
  /** The media type that text and bytes would be sent in. */
  type?: string;
  /** Whether its schema is for a list of strings. */
  listsStrings?: boolean;
}

/** Gives what is expected of a result with these options. */
export type Expect = (options: ReplyOptions) => Expected;

interface Target extends Expected {
  /** Whether a list could be sent, in this type or in another that is on offer. */
  takesList: boolean;
}

const writesLists = (ctx: RequestCtx, type: string): boolean =>
  isForData(ctx, type) || isMarkupType(type);

function targetOf(ctx: RequestCtx, options: ReplyOptions, expect: Expect | undefined): Target {
  const ownType = withoutParameters(ownTypeOf(options)) ?? typeThroughHono(ctx);
  if (ownType) return { type: ownType, takesList: writesLists(ctx, ownType) };

  const { type: offered, listsStrings } = expect?.(options) ?? {};
  // Under JSON, strings are data, as they are where no type is offered.
  if (offered && !isJson(offered)) {
    return { type: offered, listsStrings, takesList: offered !== eventsType };
  }
  const type = withoutParameters(downloadTypeOf(options));
  return { type, listsStrings, takesList: type === undefined || writesLists(ctx, type) };
}

const isStream = (iterable: AnyIterable): boolean =>
  iterable instanceof ReadableStream || isNodeStream(iterable);

/** Whether an iterable's strings are the items of a list, and not the pieces of one text. */
function hasStringItems(ctx: RequestCtx, iterable: AnyIterable, target: Target): boolean {
  if (target.listsStrings) return true;
  if (isStream(iterable)) return false;

  const isAsync = Symbol.asyncIterator in iterable;
  if (target.type !== undefined) {
    // An iterator such as `set.values()` stands for its collection.
    return !isAsync && !isGeneratorObject(iterable) && writesLists(ctx, target.type);
  }
  if (!isAsync) return true;
  throw invalidResponse(
    "An async iterator of strings may be text or a list. " +
      "Give respond() a content-type, or make a list with Array.fromAsync.",
  );
}

async function readList(ctx: RequestCtx, source: ItemSource, first: unknown): Promise<unknown> {
  const items = [first];
  const pace = newPacer();
  for (let read = await source.next(); !read.done; read = await source.next()) {
    if (items.push(read.value) > maxListItems) {
      throw invalidResponse(
        `An iterator gave over ${maxListItems} items. To stream them, give text and a content-type.`,
      );
    }
    await pace();
    ctx.hono.req.raw.signal.throwIfAborted();
  }
  return settleList(items);
}

/** Returns an {@link OpenStream}, or the data or markup of a list. */
export function settleIterable(
  ctx: RequestCtx,
  iterable: AnyIterable,
  options: ReplyOptions,
  expect: Expect | undefined,
): Promise<unknown> {
  const isUsed = isStream(iterable) && wasRead(iterable);
  const isByteStream = isNodeStream(iterable) && !iterable.readableObjectMode;
  const source = sourceOf(iterable);

  return whileClientWaits(ctx, source, async () => {
    const target = targetOf(ctx, options, expect);
    const mayBeList = target.takesList && !isByteStream;
    // The status may go ahead only of an item that cannot change what is sent.
    const read = source.next();
    const first = await (mayBeList ? read : readSoon(read, target.type));
    if (first?.done && isUsed) throw usedBody();

    if (mayBeList && first?.done) {
      const hasItems = target.type === undefined || isForData(ctx, target.type);
      const isText = iterable instanceof ReadableStream || !hasItems;
      if (target.listsStrings || !isText) return [];
    } else if (mayBeList && first && !isBytes(first.value)) {
      // Markup for a page is read whole too, as its inline scripts must be named in a header.
      const isItem = typeof first.value !== "string" || hasStringItems(ctx, iterable, target);
      if (isItem) return readList(ctx, source, first.value);
    }
    return new OpenStream(await streamBody(ctx, source, first ?? read));
  });
}
