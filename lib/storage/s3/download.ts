// Reads an object as a stream, and makes sure that it has the bytes that were asked for.

import type { IncomingMessage } from "node:http";
import type { ObjectRange } from "../file-storage.ts";
import { type S3Client, silenceError } from "./client.ts";
import { hasStoreCode, oddAnswer, unreachable } from "./errors.ts";

/** Undefined if there is no such object. */
export async function objectSize(client: S3Client, key: string): Promise<number | undefined> {
  let response: IncomingMessage;
  try {
    // The answer to HEAD has no body, so a missing bucket would look like a missing object.
    response = await client.open({ method: "GET", key, headers: { range: "bytes=0-0" } });
  } catch (error) {
    if (hasStoreCode(error, "NoSuchKey")) return undefined;
    // An empty object has no first byte.
    if (hasStoreCode(error, "InvalidRange")) return 0;
    throw error;
  }
  const { "content-range": range, "content-length": length } = response.headers;
  if (range) response.resume();
  else response.destroy();
  const size = Number(range?.split("/")[1] ?? length);
  if (Number.isNaN(size)) throw oddAnswer(client.name, "the object's size");
  return size;
}

/** Returns the bytes that an answer says it holds. */
function rangeIn({ headers }: IncomingMessage): ObjectRange {
  const [, first, last] = /^bytes (\d+)-(\d+)\//.exec(headers["content-range"] ?? "") ?? [];
  if (first === undefined) return { first: 0, last: Number(headers["content-length"]) - 1 };
  return { first: Number(first), last: Number(last) };
}

async function openRange(client: S3Client, key: string, range?: ObjectRange, etag?: string) {
  const headers = {
    ...(range && { range: `bytes=${range.first}-${range.last}` }),
    ...(etag && { "if-match": etag }),
  };
  const response = await client.open({ method: "GET", key, headers });
  const sent = rangeIn(response);
  const { first, last } = range ?? { first: 0, last: sent.last };
  if (sent.first === first && sent.last === last) return response;
  response.destroy();
  throw oddAnswer(client.name, range ? `the bytes ${first}-${last} of ${key}` : "a length");
}

/** Undefined if there is no such object. */
export async function getObject(
  client: S3Client,
  key: string,
  range?: ObjectRange,
): Promise<ReadableStream<Uint8Array> | undefined> {
  let response: IncomingMessage;
  try {
    response = await openRange(client, key, range);
  } catch (error) {
    if (hasStoreCode(error, "NoSuchKey")) return undefined;
    throw error;
  }
  const { etag } = response.headers;
  const rest = rangeIn(response);
  let chunks: AsyncIterator<Uint8Array> = response[Symbol.asyncIterator]();
  let fruitlessTries = 0;
  let isCancelled = false;

  /** The time limit runs only while we wait: a visitor may pause a video for hours. */
  async function nextChunk(): Promise<Uint8Array | undefined> {
    const { patience } = client;
    const timer = setTimeout(() => response.destroy(silenceError(patience)), patience.silenceMs);
    try {
      return (await chunks.next()).value;
    } finally {
      clearTimeout(timer);
    }
  }

  /** A store drops a connection that is read too slowly. Another then takes up from that byte. */
  async function nextChunkOrResume(): Promise<Uint8Array | undefined> {
    while (!isCancelled) {
      try {
        return await nextChunk();
      } catch (error) {
        if (isCancelled || rest.first > rest.last) break;
        if (!etag || ++fruitlessTries > 2) throw unreachable(client.name, error as Error);
        response = await openRange(client, key, rest, etag);
        chunks = response[Symbol.asyncIterator]();
      }
    }
    response.destroy();
    return undefined;
  }

  return new ReadableStream({
    async pull(controller) {
      const chunk = await nextChunkOrResume();
      if (isCancelled) return;
      if (chunk) {
        rest.first += chunk.length;
        fruitlessTries = 0;
        controller.enqueue(chunk);
      } else if (rest.first > rest.last) {
        controller.close();
      } else {
        throw oddAnswer(client.name, `the end of ${key}`);
      }
    },
    cancel() {
      isCancelled = true;
      response.destroy();
    },
  });
}
