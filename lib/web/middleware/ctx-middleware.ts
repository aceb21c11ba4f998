import type { MiddlewareHandler } from "hono";
import { Markup } from "../../html/markup.ts";
import type { RequestCtx } from "../request/request-ctx.ts";
import { toResponse } from "../response/build-response.ts";
import { Reply } from "../response/handler-results.ts";
import { toParts } from "../response/render-result.ts";

type Answer = Response | Reply | Markup;

/** A function that runs before the handler. */
export type Step = (ctx: RequestCtx) => unknown;

/** Any Hono middleware. `Provides` is what it adds to the ctx of the handlers behind it. */
export type Middleware<Provides = unknown> = MiddlewareHandler & {
  /** Only a type: never present. */
  readonly provides?: Provides;
  /** @internal Lets a route whose middleware are all steps run as one loop, without a promise for each. */
  readonly step?: Step;
};

/** Acts on what a step returned: adds its keys to the ctx, or says that it is the answer. */
export function isAnswer(ctx: RequestCtx, outcome: unknown): boolean {
  if (typeof outcome !== "object" || outcome === null) return false;
  if (outcome instanceof Response || outcome instanceof Reply || outcome instanceof Markup)
    return true;
  Object.assign(ctx, outcome);
  return false;
}

type Added<Outcome> = Exclude<Extract<Outcome, object>, Answer>;

/**
 * Makes middleware from a function of the ctx. It may return nothing to go on, an object whose keys are added to the
 * ctx and its type, or markup or a `Response` to answer at once. To act after the handler, write Hono middleware.
 *
 * @example const withPlan = middleware(async (ctx) => ({ plan: await planOf(ctx) }));
 */
export function middleware<Outcome, Needs = unknown>(
  step: (ctx: RequestCtx & { params: Record<string, string | undefined> } & Needs) => Outcome,
): Middleware<[Added<Awaited<Outcome>>] extends [never] ? unknown : Added<Awaited<Outcome>>> {
  const run = step as Step;
  const handler: MiddlewareHandler = async (c, next) => {
    const ctx = c.get("ctx");
    const outcome = await run(ctx);
    return isAnswer(ctx, outcome) ? toResponse(ctx, await toParts(ctx, outcome), false) : next();
  };
  return Object.assign(handler, { step: run });
}
