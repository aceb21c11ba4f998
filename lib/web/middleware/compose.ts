import type { RequestCtx } from "../request/request-ctx.ts";
import { addPending, toResponse } from "../response/build-response.ts";
import { answerError } from "../response/render-error.ts";
import { type ResponseParts, toParts } from "../response/render-result.ts";
import { isAnswer, type Middleware, type Step } from "./ctx-middleware.ts";

export type Responder = (ctx: RequestCtx) => Response | Promise<Response>;

/** The fast path. Nothing waits for a promise unless a step or the handler returns one. */
function composeSteps(steps: Step[], handler: Step): Responder {
  const run = (ctx: RequestCtx, from: number): unknown => {
    for (let index = from; index < steps.length; index++) {
      const outcome = (steps[index] as Step)(ctx);
      if (outcome instanceof Promise)
        return outcome.then((ready) => (isAnswer(ctx, ready) ? ready : run(ctx, index + 1)));
      if (isAnswer(ctx, outcome)) return outcome;
    }
    return handler(ctx);
  };
  const send = (ctx: RequestCtx, result: unknown): Response | Promise<Response> => {
    // Any thenable, since a handler may return a Drizzle query without awaiting it.
    if (typeof (result as PromiseLike<unknown> | undefined)?.then === "function") {
      return Promise.resolve(result).then((ready) => send(ctx, ready));
    }
    const parts = toParts(ctx, result);
    return parts instanceof Promise
      ? parts.then((ready) => toResponse(ctx, ready, true))
      : toResponse(ctx, parts, true);
  };
  const fail = async (ctx: RequestCtx, error: unknown): Promise<Response> =>
    toResponse(ctx, await answerError(ctx, error), true);
  return (ctx) => {
    try {
      const response = send(ctx, run(ctx, 0));
      return response instanceof Promise ? response.catch((error) => fail(ctx, error)) : response;
    } catch (error) {
      return fail(ctx, error);
    }
  };
}

/** As in Hono, an error becomes a response where it is thrown, so that the middleware around it still sees one. */
function composeHono(list: readonly Middleware[], handler: Step): Responder {
  return async (ctx) => {
    const c = ctx.hono;
    c.set("ctx", ctx);
    const answer = (parts: ResponseParts): void => {
      // Hono's setter would lay the headers of an earlier response over these, which have them merged already.
      const response = toResponse(ctx, parts, false);
      c.res = undefined;
      c.res = response;
      addPending(ctx, c.res);
    };
    // A middleware that calls next() twice at once fails while the first call is still running.
    // Whatever answers from deeper in the chain after that must not replace the error.
    let deepestHeard = list.length;
    const answerFrom = (depth: number, parts: ResponseParts): void => {
      if (depth <= deepestHeard) answer(parts);
    };
    const dispatch = async (depth: number): Promise<void> => {
      let nextCalls = 0;
      try {
        const current = list[depth];
        if (!current) return answerFrom(depth, await toParts(ctx, await handler(ctx)));
        const early = await current(c, () => {
          nextCalls++;
          if (nextCalls > 1) return Promise.reject(new Error("next() called multiple times"));
          return dispatch(depth + 1);
        });
        if (nextCalls > 0) return;
        if (early || c.finalized) return answerFrom(depth, await toParts(ctx, early || c.res));
        throw new Error(
          `The middleware ${current.name || depth} neither returned a Response nor awaited next().`,
        );
      } catch (error) {
        if (nextCalls > 1) deepestHeard = Math.min(deepestHeard, depth);
        c.error = error instanceof Error ? error : new Error(String(error));
        if (c.finalized && depth <= deepestHeard) c.res = undefined;
        answerFrom(depth, await answerError(ctx, error));
      }
    };
    await dispatch(0);
    if (!c.finalized)
      answer(await answerError(ctx, new Error("A middleware called next() without awaiting it.")));
    return c.res;
  };
}

/** Joins a route's middleware and handler, once, into a function that always gives a response. */
export function compose(list: readonly Middleware[], handler: Step): Responder {
  const steps = list.flatMap(({ step }) => step ?? []);
  return steps.length === list.length ? composeSteps(steps, handler) : composeHono(list, handler);
}
