// The body of an upload. Middleware may read it before the request is let in, so whatever is read
// that early is held in memory, within a limit, and given again to the reader that stores it.

import type { IncomingMessage } from "node:http";
import { ReadableStream } from "node:stream/web";
import { BothyError } from "../../schema/error.ts";
import { unreadBodyOf } from "../node-server-internals.ts";
import { bodyTooLarge, malformedBody, throwCutOff } from "../request/body-errors.ts";
import { lingerMs } from "../request/body-limit.ts";
import type { RequestCtx } from "../request/request-ctx.ts";

const answeredEarly = (): BothyError =>
  malformedBody("The request was answered before its body had been read.");

export class HeldBody {
  readonly #ctx: RequestCtx;
  readonly #source: AsyncIterator<Uint8Array> | undefined;
  readonly #mostHeldBytes: number;
  readonly #held: Uint8Array[] = [];
  /** The request that middleware is given. */
  readonly #request: Request;
  #bytesRead = 0;
  #isEnded = false;
  #isTaken = false;
  #isClosed = false;
  /** Ends the latest wait for the client. */
  #interrupt: ((reason: Error) => void) | undefined;

  constructor(ctx: RequestCtx, mostHeldBytes: number) {
    this.#ctx = ctx;
    this.#source = unreadBodyOf(ctx.hono)?.[Symbol.asyncIterator]();
    this.#mostHeldBytes = mostHeldBytes;

    const { url, method, headers, signal } = ctx.hono.req.raw;
    const init = { method, headers: [...headers], signal, duplex: "half" };
    const body = ReadableStream.from(this.peek());
    this.#request = new Request(url, { ...init, body } as RequestInit);
    ctx.hono.req.raw = this.#request;
  }

  /** Whether a client over the network may have more to send. */
  get mayStillArrive(): boolean {
    const incoming: IncomingMessage | undefined = this.#ctx.hono.env?.incoming;
    return incoming !== undefined && !incoming.complete && !incoming.destroyed;
  }

  /** Returns the next chunk, or undefined at the end. */
  async #read(): Promise<Uint8Array | undefined> {
    if (!this.#source) return undefined;
    const source = this.#source;
    const { done, value } = await new Promise<IteratorResult<Uint8Array>>((resolve, reject) => {
      this.#interrupt = reject;
      source.next().then(resolve, reject);
    }).catch(throwCutOff);
    if (done) this.#isEnded = true;
    else this.#bytesRead += value.length;
    return done ? undefined : value;
  }

  /**
   * Frees a chunk from the network at once. Left to the collector, some 40 MB of them pile up, and
   * an upload takes half as much processor time again.
   */
  #free({ buffer, length }: Uint8Array): void {
    const isOwn = this.#ctx.hono.env?.incoming && length === buffer.byteLength;
    if (isOwn) (buffer as ArrayBuffer).transfer(0);
  }

  /** Yields the body from its start, and leaves it there for the next reader. */
  async *peek(): AsyncGenerator<Uint8Array> {
    for (let index = 0; ; index++) {
      if (this.#isTaken) {
        const advice = "Its fields are in ctx.form or ctx.body, and openFile reads a file.";
        throw new BothyError("E_BODY_STREAMED", `This body was streamed to storage. ${advice}`);
      }
      if (index === this.#held.length) {
        if (this.#bytesRead > this.#mostHeldBytes) throw bodyTooLarge(this.#mostHeldBytes);
        const chunk = await this.#read();
        if (chunk) this.#held.push(chunk);
      }
      const chunk = this.#held[index];
      if (!chunk) return;
      yield chunk;
    }
  }

  /** Yields the body for the last time. A chunk is only valid until the next is asked for. */
  async *take(): AsyncGenerator<Uint8Array> {
    if (this.#isClosed) throw answeredEarly();
    const { req } = this.#ctx.hono;
    if (req.raw !== this.#request) {
      // Middleware has put a request of its own in place, as one that decompresses does.
      if (req.raw.bodyUsed) yield await req.bytes();
      else yield* req.raw.body ?? [];
      return;
    }

    // A body that is all in memory stays there for the handler too.
    this.#isTaken = !this.#isEnded;
    yield* this.#held;
    while (!this.#isClosed) {
      const chunk = await this.#read();
      if (!chunk) return;
      yield chunk;
      this.#free(chunk);
    }
    throw answeredEarly();
  }

  /** Makes the reader fail, even if it is waiting for a client that has stalled. */
  close(): void {
    this.#isClosed = true;
    this.#interrupt?.(new Error("The body is no longer read"));
  }

  /** Throws away the rest, until the client stalls, or after a while has sent more than this. */
  async drain(mostBytes: number): Promise<void> {
    const deadline = performance.now() + lingerMs;
    const stall = setTimeout(() => this.close(), lingerMs);
    try {
      while (this.#bytesRead <= mostBytes || performance.now() < deadline) {
        const chunk = await this.#read();
        if (!chunk) return;
        this.#free(chunk);
        stall.refresh();
      }
    } catch {
      // The client has gone, or stalled.
    } finally {
      clearTimeout(stall);
    }
  }
}
