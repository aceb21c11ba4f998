// Waits until it is known what a handler's result holds: promises are awaited, iterators read, and
// streams opened. Rendering and the checks of `responses` both start from a settled result.

import { isBoxedPrimitive } from "node:util/types";
import { Markup } from "../../html/markup.ts";
import { andThen, type MaybePromise } from "../../schema/maybe-promise.ts";
import type { RequestCtx } from "../request/request-ctx.ts";
import { isBytes } from "./bytes.ts";
import { Reply, type ReplyOptions } from "./handler-results.ts";
import { isThenable } from "./is-thenable.ts";
import { isList, settleList } from "./lists.ts";
import { mergeOptions, noOptions } from "./reply-options.ts";
import { type Expect, settleIterable } from "./settle-iterable.ts";
import { type AnyIterable, isNodeStream } from "./source.ts";

/** An iterable with fields or a `toJSON` of its own, such as a page of results, is data. */
function isSequence(value: object): value is AnyIterable {
  if (!(Symbol.asyncIterator in value || Symbol.iterator in value)) return false;
  if (isNodeStream(value)) return true;
  if ("toJSON" in value || isBytes(value) || isBoxedPrimitive(value)) return false;
  if ([Map, FormData, URLSearchParams].some((type) => value instanceof type)) return false;
  return ("next" in value && typeof value.next === "function") || Object.keys(value).length === 0;
}

function settleContent(
  ctx: RequestCtx,
  content: unknown,
  options: ReplyOptions,
  expect: Expect | undefined,
): unknown {
  if (typeof content !== "object" || content === null || content instanceof Markup) return content;
  if (isThenable(content)) {
    return Promise.resolve(content).then((ready) => settleContent(ctx, ready, options, expect));
  }
  if (isList(content)) return settleList(content);
  return isSequence(content) ? settleIterable(ctx, content, options, expect) : content;
}

/** Settles a result, as one `Reply`. Where one holds another, the options of the outer win. */
export function settleResult(
  ctx: RequestCtx,
  result: unknown,
  expect?: Expect,
  options: ReplyOptions = noOptions,
): MaybePromise<Reply> {
  if (result instanceof Reply) {
    return settleResult(ctx, result.content, expect, mergeOptions(result.options, options));
  }

  return andThen(settleContent(ctx, result, options, expect), (content) => {
    if (content instanceof Reply) return settleResult(ctx, content, expect, options);
    // An error that was returned in place of being thrown must not pass for a success.
    if (content instanceof Error && (options.status ?? 200) < 400) throw content;
    return new Reply(content, options);
  });
}
