// Checks a handler's data against its schema, in the form that the client asked for.

import { convertedHeader } from "../../rpc/post-call.ts";
import { withCompiledParser } from "../../schema/compiled-parser.ts";
import type { MaybePromise } from "../../schema/maybe-promise.ts";
import type { Schema } from "../../schema/structure.ts";
import { checkToWire, type WireAnswer } from "../../schema/wire.ts";
import { hasNarrowingPipe } from "../../schema/wire-stages.ts";
import { header } from "../request/headers.ts";
import type { RequestCtx } from "../request/request-ctx.ts";

/** Returns the data to send, or its problems. Marks the response if the data is converted. */
export function checkAnswer(
  ctx: RequestCtx,
  schema: Schema,
  data: unknown,
): MaybePromise<WireAnswer> {
  if (!hasNarrowingPipe(schema)) return checkToWire(withCompiledParser(schema), data);

  // Calls are POSTs, which no cache keeps, so the header needs no `Vary`.
  const prefersConverted = ctx.hono.req.method === "POST" && !!header(ctx, convertedHeader);
  return Promise.resolve(checkToWire(schema, data, prefersConverted)).then((answer) => {
    if (answer.isConverted) ctx.hono.header(convertedHeader, "true");
    return answer;
  });
}
