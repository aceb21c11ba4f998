// One way to read and to stop each kind of stream and iterator.

import { Readable } from "node:stream";
import type { RequestCtx } from "../request/request-ctx.ts";
import { httpError } from "./handler-results.ts";
import { invalidResponse } from "./invalid-response.ts";
import { destroySourcesWith } from "./piped-sources.ts";

/** A stream or an iterator that is being read. */
export interface ItemSource {
  next(): Promise<{ done?: boolean; value?: unknown }>;
  /** Closes the file, or ends the loop, behind it. It never fails. */
  cancel(): void;
}

export type AnyIterable = AsyncIterable<unknown> | Iterable<unknown>;

const ignore = (): void => {};

/** Goes by shape, since packages bring their own copies of Node's stream classes. */
export const isNodeStream = (value: object): value is Readable =>
  "pipe" in value && "destroy" in value && Symbol.asyncIterator in value;

/** Whether a web or Node stream has been read from, or cancelled. */
export const wasRead = (stream: object): boolean => Readable.isDisturbed(stream as Readable);

export const usedBody = (): Error =>
  invalidResponse("This body has been read already. Make a new one for each request, or clone it.");

/** Starts to read a web stream, a Node stream or any iterable. */
export function sourceOf(iterable: AnyIterable): ItemSource {
  if (iterable instanceof ReadableStream) {
    if (iterable.locked) throw usedBody();
    const reader = iterable.getReader();
    return { next: () => reader.read(), cancel: () => void reader.cancel().catch(ignore) };
  }

  if (isNodeStream(iterable)) destroySourcesWith(iterable);
  const iterator =
    Symbol.asyncIterator in iterable
      ? iterable[Symbol.asyncIterator]()
      : iterable[Symbol.iterator]();
  const stop = async (): Promise<unknown> =>
    // An iterator's `return` waits for the read under way, which may never end.
    isNodeStream(iterable) ? iterable.on("error", ignore).destroy() : iterator.return?.();
  return { next: async () => iterator.next(), cancel: () => void stop().catch(ignore) };
}

/** The status that proxies log for a client that left before its answer. */
const clientLeftStatus = 499;

/** Runs the reading that comes before the status. A failure, or a client that leaves, stops it. */
export async function whileClientWaits<Result>(
  ctx: RequestCtx,
  source: ItemSource,
  read: () => Promise<Result>,
): Promise<Result> {
  const { signal } = ctx.hono.req.raw;
  signal.addEventListener("abort", source.cancel);
  try {
    signal.throwIfAborted();
    const result = await read();
    signal.throwIfAborted();
    return result;
  } catch (error) {
    source.cancel();
    throw signal.aborted ? httpError(clientLeftStatus, "The client has left.") : error;
  } finally {
    signal.removeEventListener("abort", source.cancel);
  }
}
