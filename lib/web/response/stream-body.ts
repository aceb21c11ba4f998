// Makes a response's body from a stream or an iterator. Its start is read before the status is
// sent, so that one which fails at once, as a missing file does, is an ordinary 500.

import { clearTimeout, setImmediate, setTimeout } from "node:timers";
import { Markup, renderIn } from "../../html/markup.ts";
import { BothyError } from "../../schema/error.ts";
import type { RequestCtx } from "../request/request-ctx.ts";
import { isBytes, toBuffer } from "./bytes.ts";
import { invalidResponse, typeNameOf } from "./invalid-response.ts";
import type { ItemSource } from "./source.ts";

/** How long the status waits for a stream's first chunk. */
const firstChunkWaitMs = 250;

/** How long one source may keep other requests waiting. */
const maxTurnMs = 4;

export const eventsType = "text/event-stream";

type Read = Awaited<ReturnType<ItemSource["next"]>>;

export type StreamBody = Buffer<ArrayBuffer> | ReadableStream<Uint8Array>;

/** Returns the first read if it comes soon. Events may be long in coming, so they get no time. */
export function readSoon(read: Promise<Read>, type?: string): Promise<Read | undefined> {
  if (type === eventsType) return readThisTurn(read);
  return new Promise((resolve, reject) => {
    const timer = setTimeout(resolve, firstChunkWaitMs, undefined);
    read.then(resolve, reject).finally(() => clearTimeout(timer));
  });
}

const readThisTurn = (read: Promise<Read>): Promise<Read | undefined> =>
  new Promise((resolve, reject) => {
    setImmediate(resolve, undefined);
    read.then(resolve, reject);
  });

/**
 * Returns a function to await between reads, which now and then lets the event loop turn. A source
 * that never waits, read by a client that keeps up, would otherwise run on promises alone.
 */
export function newPacer(): () => Promise<void> | undefined {
  let turnStartedAt = performance.now();
  return () => {
    if (performance.now() - turnStartedAt < maxTurnMs) return undefined;
    return new Promise((resolve) => setImmediate(resolve)).then(() => {
      turnStartedAt = performance.now();
    });
  };
}

async function chunkOf(ctx: RequestCtx, item: unknown): Promise<Buffer<ArrayBuffer>> {
  if (typeof item === "string") return toBuffer(item);
  // A copy, since the source may fill the same memory again before this chunk has been sent.
  if (isBytes(item)) return Buffer.from(toBuffer(item));
  if (item instanceof Markup) return toBuffer(await renderIn({ ctx, inline: [] }, item));
  throw invalidResponse(
    `A streamed body gave an item of type ${typeNameOf(item)}. Give text, bytes or markup.`,
  );
}

/** What has been read of a source so far. */
interface StreamStart {
  chunk?: Buffer<ArrayBuffer>;
  /** The read that is under way. */
  next: Promise<Read>;
}

function streamRest(ctx: RequestCtx, source: ItemSource, start: StreamStart): StreamBody {
  let underWay: Promise<Read> | undefined = start.next;
  let isCancelled = false;
  const pace = newPacer();

  async function pull(out: ReadableStreamDefaultController<Uint8Array>): Promise<void> {
    try {
      if (!underWay) await pace();
      if (isCancelled) return;
      const { done, value } = await (underWay ?? source.next());
      underWay = undefined;
      if (done) out.close();
      else out.enqueue(await chunkOf(ctx, value));
    } catch (err) {
      if (isCancelled) return;
      source.cancel();
      // What feeds a stream often fails because the client has left, which is no fault.
      const level = ctx.hono.req.raw.signal.aborted ? "debug" : "error";
      ctx.log[level]({ err, route: ctx.exchange.pattern }, "The response's body failed midway");
      // The server prints this error unmasked, so it carries nothing of the cause.
      const message = `The body of request ${ctx.requestId} failed. Its log line says why.`;
      throw new BothyError("E_RESPONSE_CUT_OFF", message);
    }
  }

  return new ReadableStream<Uint8Array>(
    {
      start: (out) => start.chunk && out.enqueue(start.chunk),
      pull,
      cancel() {
        isCancelled = true;
        source.cancel();
      },
    },
    { highWaterMark: 0 },
  );
}

/**
 * Returns the body for a source whose first read is `first`, or is still under way. One that ends
 * at once gives plain bytes, which are quicker to send and have a length.
 */
export async function streamBody(
  ctx: RequestCtx,
  source: ItemSource,
  first: Read | Promise<Read>,
): Promise<StreamBody> {
  if (first instanceof Promise) return streamRest(ctx, source, { next: first });
  if (first.done) return Buffer.alloc(0);

  const chunk = await chunkOf(ctx, first.value);
  const next = source.next();
  const second = await readThisTurn(next);
  return second?.done ? chunk : streamRest(ctx, source, { chunk, next });
}
