// Joins a route's middleware and handler into one function. There are two ways to run them, which
// give the same answers: a plain loop where `middleware()` made them all, and otherwise a chain of
// `next()` calls as in Hono.

import type { MaybePromise } from "../../schema/maybe-promise.ts";
import type { RequestCtx } from "../request/request-ctx.ts";
import {
  addPending,
  checkFinishedResponse,
  replaceHonoResponse,
} from "../response/build-response.ts";
import { isThenable } from "../response/is-thenable.ts";
import { renderError } from "../response/render-error.ts";
import { type RenderedResult, renderResult } from "../response/render-result.ts";
import type { Handler } from "../routing/route-types.ts";
import { applyOutcome, type Middleware, type Step } from "./ctx-middleware.ts";
import { finishResult, ResponseTrail } from "./finish-body.ts";

/** A route's middleware and handler as one function. An error in them becomes a response too. */
export type Responder = (ctx: RequestCtx) => MaybePromise<Response>;

/** Makes the response from what a step or the handler returned, once that is ready. */
function sendResult(ctx: RequestCtx, result: unknown): MaybePromise<Response> {
  if (isThenable(result)) return Promise.resolve(result).then((ready) => sendResult(ctx, ready));

  const rendered = renderResult(ctx, result);
  if (rendered instanceof Promise) return rendered.then((ready) => finishResult(ctx, ready));
  return finishResult(ctx, rendered);
}

const sendError = async (ctx: RequestCtx, error: unknown): Promise<Response> =>
  finishResult(ctx, await renderError(ctx, error));

/** The fast path. Nothing waits for a promise unless a step or the handler returns one. */
function composeLoop(steps: Step[], handler: Handler): Responder {
  function runFrom(ctx: RequestCtx, first: number): unknown {
    for (let index = first; index < steps.length; index++) {
      const outcome = (steps[index] as Step)(ctx);
      if (outcome instanceof Promise) {
        return outcome.then((ready) =>
          applyOutcome(ctx, ready) === "answered" ? ready : runFrom(ctx, index + 1),
        );
      }
      if (applyOutcome(ctx, outcome) === "answered") return outcome;
    }
    return handler(ctx);
  }

  return (ctx) => {
    try {
      const response = sendResult(ctx, runFrom(ctx, 0));
      if (response instanceof Promise) return response.catch((error) => sendError(ctx, error));
      return response;
    } catch (error) {
      return sendError(ctx, error);
    }
  };
}

/**
 * What a second call of `next()` gets. The middleware may never await the promise, so the mistake
 * is logged here, and the rejection is kept from ending the process.
 */
function refuseSecondCall(ctx: RequestCtx): Promise<never> {
  const err = new Error("next() called multiple times");
  ctx.log.error({ err }, "A middleware called next() twice, and the second call ran nothing");
  const refusal = Promise.reject(err);
  refusal.catch(() => {});
  return refusal;
}

/**
 * The general path. As in Hono, the response is kept in `c.res`, and an error becomes a response
 * where it is thrown, so that the middleware around it still sees one.
 */
function composeChain(chain: readonly Middleware[], handler: Handler): Responder {
  return async (ctx) => {
    const c = ctx.hono;
    c.set("ctx", ctx);
    const trail = new ResponseTrail(ctx);

    // A middleware that calls next() twice at once fails while its first call is still running.
    // Whatever answers from deeper in the chain after that must not replace the error.
    let deepestToAnswer = chain.length;

    function answer(depth: number, rendered: RenderedResult): void {
      const response = trail.build(rendered);
      if (depth > deepestToAnswer) return;
      replaceHonoResponse(c, response);
      addPending(ctx, c.res);
    }

    /** Runs the middleware at this depth, or past the last one the handler. */
    async function runAt(depth: number): Promise<void> {
      let nextCalls = 0;
      try {
        const current = chain[depth];
        if (!current) return answer(depth, await renderResult(ctx, await handler(ctx)));

        const returned = await current(c, () => {
          nextCalls++;
          if (nextCalls > 1) return refuseSecondCall(ctx);
          return runAt(depth + 1);
        });
        if (nextCalls > 0) {
          if (c.finalized) trail.note(c.res);
          // As in Hono, a response that is returned after next() is not sent.
          if (returned instanceof Response) trail.note(returned);
          return;
        }

        // The middleware has answered by itself, by returning a response or by setting `c.res`.
        if (returned || c.finalized) {
          return answer(depth, await renderResult(ctx, returned || c.res));
        }
        const name = current.name || depth;
        throw new Error(`The middleware ${name} neither returned a Response nor awaited next().`);
      } catch (error) {
        if (nextCalls > 1) deepestToAnswer = Math.min(deepestToAnswer, depth);
        c.error = error instanceof Error ? error : new Error(String(error));
        if (c.finalized) trail.note(c.res);
        // The headers of a response that was made before the error must not pass to the error's.
        if (c.finalized && depth <= deepestToAnswer) c.res = undefined;
        answer(depth, await renderError(ctx, error));
      }
    }

    await runAt(0);
    try {
      if (!c.finalized) throw new Error("A middleware called next() without awaiting it.");
      // A middleware may have changed the response after next().
      checkFinishedResponse(c.res);
    } catch (error) {
      if (c.finalized) c.res = undefined;
      answer(0, await renderError(ctx, error));
    }
    return trail.finish(c.res);
  };
}

/** Joins a route's middleware, outermost first, and its handler. It is done once for each route. */
export function compose(chain: readonly Middleware[], handler: Handler): Responder {
  const steps = chain.map(({ step }) => step).filter((step) => step !== undefined);
  return steps.length === chain.length ? composeLoop(steps, handler) : composeChain(chain, handler);
}
