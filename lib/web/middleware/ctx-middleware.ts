// `middleware()`, which makes Hono middleware from a plain function of the ctx. compose.ts joins a
// route's middleware, and can run these functions directly.

import type { MiddlewareHandler } from "hono";
import { Markup } from "../../html/markup.ts";
import type { RequestCtx } from "../request/request-ctx.ts";
import { Reply } from "../response/handler-results.ts";
import { renderResult } from "../response/render-result.ts";
import { buildForMiddleware } from "./finish-body.ts";

/** What a step returns to answer the request, so that the handler never runs. */
type EarlyAnswer = Response | Reply | Markup;

/** The function that was given to `middleware()`. It runs before the handler. */
export type Step = (ctx: RequestCtx) => unknown;

/** Any Hono middleware. `Provides` is what it adds to the ctx of the handlers behind it. */
export type Middleware<Provides = unknown> = MiddlewareHandler & {
  /** Only a type: never present. */
  readonly provides?: Provides;
  /** @internal Lets a route whose middleware all have one run as a loop, with no promises. */
  readonly step?: Step;
};

/** Acts on what a step returned. An object that is no answer has its keys added to the ctx. */
export function applyOutcome(ctx: RequestCtx, outcome: unknown): "answered" | "go on" {
  if (typeof outcome !== "object" || outcome === null) return "go on";
  if (outcome instanceof Response || outcome instanceof Reply || outcome instanceof Markup) {
    return "answered";
  }
  Object.assign(ctx, outcome);
  return "go on";
}

/** The keys that a step's outcome adds to the ctx, or `never` if it adds none. */
type Added<Outcome> = Exclude<Extract<Outcome, object>, EarlyAnswer>;

/**
 * Makes middleware from a function of the ctx. It may return nothing to go on, an object whose keys
 * are added to the ctx and its type, or markup or a `Response` to answer at once. To act after the
 * handler, write Hono middleware.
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
    if (applyOutcome(ctx, outcome) === "go on") return next();
    return buildForMiddleware(ctx, await renderResult(ctx, outcome));
  };
  return Object.assign(handler, { step: run });
}
