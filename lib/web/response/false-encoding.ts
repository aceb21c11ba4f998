// `fetch` decodes a body and keeps the headers of the encoded one. A handler that passes on both
// would send plain bytes that claim to be gzip.

import { withoutParameters } from "../openapi/media-types.ts";
import type { RequestCtx } from "../request/request-ctx.ts";
import type { RenderedResult } from "./rendered-result.ts";
import { sourceOf, whileClientWaits } from "./source.ts";
import { eventsType } from "./stream-body.ts";

const firstByteOfGzip = 0x1f;

/** Drops the headers that are true only of an encoded body. */
export function dropEncoding(headers: Record<string, string>): void {
  for (const name of ["content-encoding", "content-length", "content-digest"]) delete headers[name];
}

/** Returns a stream's first chunk, and a stream that still has it. */
async function peek(
  ctx: RequestCtx,
  stream: ReadableStream<Uint8Array>,
): Promise<[Uint8Array | undefined, ReadableStream<Uint8Array>]> {
  const source = sourceOf(stream);
  const first = (await whileClientWaits(ctx, source, source.next)).value as Uint8Array | undefined;
  const whole = new ReadableStream<Uint8Array>(
    {
      start: (out) => first && out.enqueue(first),
      async pull(out) {
        const { done, value } = await source.next();
        return done ? out.close() : out.enqueue(value as Uint8Array);
      },
      cancel: source.cancel,
    },
    { highWaterMark: 0 },
  );
  return [first, whole];
}

/** Whether {@link dropFalseGzip} is for a result. Events cannot wait for their first chunk. */
export const claimsGzip = ({ headers }: RenderedResult): boolean =>
  headers["content-encoding"] === "gzip" &&
  withoutParameters(headers["content-type"]) !== eventsType;

/** Drops the encoding of a result whose body does not start as gzip does. */
export async function dropFalseGzip(
  ctx: RequestCtx,
  rendered: RenderedResult,
): Promise<RenderedResult> {
  const given = rendered.body;
  const [start, body] = given instanceof ReadableStream ? await peek(ctx, given) : [given, given];
  if (start?.length && start[0] !== firstByteOfGzip) dropEncoding(rendered.headers);
  return { ...rendered, body };
}
