// Splits a multipart body into its parts, reading no further than its caller has asked.
//
// Busboy's splitter finds the boundaries. The platform's own parser then reads each part's headers,
// and the whole of a part that is held in memory. So names, texts and `z.file()` parts come out
// exactly as they do on a route that reads its form at once.

import { once } from "node:events";
import type { Readable } from "node:stream";
import { Dicer } from "@fastify/busboy";
import { bodyTooLarge, malformedMultipart, tooManyFields } from "../request/body-errors.ts";

/** In lower case. A value's bytes are given as Latin-1. */
type PartHeaders = Record<string, string[]>;

export interface FormPart {
  name: string;
  /** For a file, an empty one with the name and type that the client gave. */
  file: File | undefined;
  headers: PartHeaders;
  /**
   * Ends with the part. A chunk is only valid until the next is asked for. What is left unread is
   * skipped when the next part is asked for.
   */
  chunks: AsyncIterable<Uint8Array>;
}

export interface MultipartLimits {
  mostParts: number;
  /** For all that is outside the parts' contents, such as their headers. */
  mostFramingBytes: number;
}

/** The most that the splitter is given at a time, and so the most that a part ever buffers. */
const sliceBytes = 65_536;

/** Yields each part's headers, and then its bytes. */
async function* split(
  body: AsyncIterable<Uint8Array>,
  boundary: string,
  { mostParts, mostFramingBytes }: MultipartLimits,
): AsyncGenerator<PartHeaders | Buffer> {
  const config = { boundary, partHwm: 2 * sliceBytes };
  const splitter = orMalformed(() => new Dicer(config));
  const finished = once(splitter, "finish");
  finished.catch(() => {});

  const open: { stream: Readable; headers?: PartHeaders; isAnnounced?: boolean }[] = [];
  let parts = 0;
  splitter.on("part", (stream) => {
    const part: (typeof open)[number] = { stream };
    stream.on("header", (headers) => {
      part.headers = headers as PartHeaders;
    });
    // The splitter itself reports the same error.
    stream.on("error", () => {});
    open.push(part);
    parts++;
  });

  let framingBytes = 0;
  for await (const chunk of body) {
    for (let start = 0; start < chunk.length; start += sliceBytes) {
      const slice = chunk.subarray(start, start + sliceBytes);
      if (splitter.writable) orMalformed(() => splitter.write(slice));
      if (parts > mostParts) throw tooManyFields(mostParts);
      framingBytes += slice.length;

      for (const part of open) {
        if (!part.headers && part !== open.at(-1)) throw malformedMultipart();
        if (part.headers && !part.isAnnounced) yield part.headers;
        part.isAnnounced = part.headers !== undefined;
        for (let bytes = part.stream.read(); bytes !== null; bytes = part.stream.read()) {
          framingBytes -= bytes.length;
          yield bytes;
        }
      }
      open.splice(0, open.length - 1);
      if (framingBytes > mostFramingBytes) throw bodyTooLarge(mostFramingBytes);
    }
  }

  if (splitter.writable) splitter.end();
  await finished.catch((cause) => Promise.reject(malformedMultipart(cause)));
  if (open.some(({ headers }) => !headers)) throw malformedMultipart();
}

function orMalformed<T>(run: () => T): T {
  try {
    return run();
  } catch (cause) {
    throw malformedMultipart(cause);
  }
}

/** Returns a part with these contents as an entry of a form. */
export async function entryOf(
  headers: PartHeaders,
  contents: Uint8Array[],
): Promise<[name: string, value: string | File]> {
  const boundary = crypto.randomUUID();
  const lines = Object.entries(headers).map(([name, values]) => `${name}: ${values.at(-1)}\r\n`);
  const head = Buffer.from(`--${boundary}\r\n${lines.join("")}\r\n`, "latin1");
  const form = Buffer.concat([head, ...contents, Buffer.from(`\r\n--${boundary}--\r\n`)]);
  const init = { headers: { "content-type": `multipart/form-data; boundary=${boundary}` } };
  try {
    const [entry] = await new Response(form, init).formData();
    if (entry) return entry;
  } catch (cause) {
    throw malformedMultipart(cause);
  }
  throw malformedMultipart();
}

/** Yields the parts of a body. The last one ends only if the whole body is sound. */
export async function* partsIn(
  body: AsyncIterable<Uint8Array>,
  boundary: string,
  limits: MultipartLimits,
): AsyncGenerator<FormPart> {
  const pieces = split(body, boundary, limits);
  /** The piece that ended the last part: the next one's headers, or the end of the body. */
  let boundaryPiece: IteratorResult<PartHeaders | Buffer> | undefined = await pieces.next();

  async function next(): Promise<IteratorResult<Uint8Array>> {
    if (!boundaryPiece) {
      const piece = await pieces.next();
      if (Buffer.isBuffer(piece.value)) return { value: piece.value };
      boundaryPiece = piece;
    }
    return { done: true, value: undefined };
  }
  // It has no `return`, so a reader that stops early leaves the body open.
  const chunks = { [Symbol.asyncIterator]: () => ({ next }) };

  while (boundaryPiece && !boundaryPiece.done) {
    const headers = boundaryPiece.value as PartHeaders;
    boundaryPiece = undefined;
    const [name, value] = await entryOf(headers, []);
    yield { name, file: typeof value === "string" ? undefined : value, headers, chunks };
    for await (const _ of chunks);
  }
}
