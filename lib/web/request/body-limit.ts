// Keeps a request's body within its size limit, and gets the refusal to a client that is still
// sending.

import type { IncomingMessage } from "node:http";
import { unreadBodyOf } from "../node-server-internals.ts";
import { bodyTooLarge, throwCutOff } from "./body-errors.ts";
import { header } from "./headers.ts";
import type { RequestCtx } from "./request-ctx.ts";

/** How long the rest of a refused body is read and thrown away. */
export const lingerMs = 5000;

const ignore = (): void => {};

/** Reads a body of unknown length, and gives the ctx a request that holds the bytes. */
async function bufferWithin(
  ctx: RequestCtx,
  body: AsyncIterable<Uint8Array>,
  limitBytes: number,
): Promise<void> {
  const chunks: Uint8Array[] = [];
  let size = 0;
  try {
    for await (const chunk of body) {
      size += chunk.length;
      if (size > limitBytes) break;
      chunks.push(chunk);
    }
  } catch (error) {
    throwCutOff(error);
  }

  if (size > limitBytes) throw bodyTooLarge(limitBytes);

  const { url, method, headers, signal } = ctx.hono.req.raw;
  const bytes = Buffer.concat(chunks);
  ctx.hono.req.raw = new Request(url, { method, headers: [...headers], signal, body: bytes });
}

/**
 * Refuses a body past the limit. A body of unknown length is read here, so that nothing later can
 * read too much.
 */
export function limitBody(ctx: RequestCtx, limitBytes: number): Promise<void> | undefined {
  const { method } = ctx.hono.req;
  if (method === "GET" || method === "HEAD" || method === "TRACE") return undefined;

  const length = header(ctx, "content-length");
  if (length !== undefined) {
    if (Number(length) > limitBytes) throw bodyTooLarge(limitBytes);
    return undefined;
  }

  const body = unreadBodyOf(ctx.hono);
  return body ? bufferWithin(ctx, body, limitBytes) : undefined;
}

/** Throws away what a client still sends, for a while. */
export const drainBriefly = (incoming: IncomingMessage): Promise<void> =>
  incoming.forEach(ignore, { signal: AbortSignal.timeout(lingerMs) }).catch(ignore);

/**
 * Sends a whole refusal at once, but keeps the response open while the rest of the request's body
 * is thrown away. Closing on unread data resets the connection, and a client that is still sending
 * would never see the answer.
 */
export async function lingerAfter(
  refusal: Response,
  drain: () => Promise<void>,
): Promise<Response> {
  const bytes = await refusal.bytes();
  const body = new ReadableStream({
    start: (controller) => controller.enqueue(bytes),
    pull: async (controller) => {
      await drain();
      controller.close();
    },
  });

  // The length tells the client that it has the whole answer, though the stream is still open.
  const headers = new Headers(refusal.headers);
  headers.set("content-length", String(bytes.length));
  return new Response(body, { status: refusal.status, headers });
}
