import { type Child, deferred, type Markup, renderIn } from "../html/markup.ts";
import type { Ctx } from "./system.ts";

/**
 * Markup that is made when its page is rendered, from that page's ctx. It saves passing `ctx` down
 * as a prop.
 *
 * @example
 * const Greeting = () => withCtx((ctx) => <p>Hello, {ctx.user?.email ?? "stranger"}</p>);
 */
export const withCtx = (make: (ctx: Ctx) => Child): Markup =>
  deferred((scope) => make(scope.ctx as Ctx));

/** Returns the HTML for some markup, once its async components have finished. */
export const render = async (ctx: Ctx, markup: Child): Promise<string> =>
  renderIn({ ctx, inline: [] }, markup);
