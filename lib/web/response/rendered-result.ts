import type { SendableHeaders } from "./header-values.ts";

/** A handler's result, rendered but not yet a `Response`. */
export interface RenderedResult extends SendableHeaders {
  /** Undefined where the result named none, so that `ctx.hono.status()` can decide. */
  status: number | undefined;
  body: string | Uint8Array<ArrayBuffer> | ReadableStream<Uint8Array> | null;
  /** Whether it answers an error. Building such a response must not fail in its turn. */
  isFailure?: boolean;
}
