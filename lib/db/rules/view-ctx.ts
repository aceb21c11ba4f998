import type { Ctx } from "../../system/system.ts";
import { ruleError } from "./rule.ts";

/** The key that marks the ctx of a live view's render. */
export const insideView = Symbol("insideView");

/**
 * What a rule's functions are given in a live view. It is no copy, since that would count as a read
 * of the user and the session. It throws for a key that the view lacks: a rule could take undefined
 * for a yes, as in `!ctx.isBanned`.
 */
export function ruleCtxInView(view: Ctx, own: Pick<Ctx, "store" | "db">, docName: string): Ctx {
  return new Proxy(view, {
    get(_, key) {
      if (key === "store" || key === "db") return own[key];
      if (typeof key === "symbol" || key in view) return Reflect.get(view, key);
      throw ruleError(
        docName,
        `it reads ctx.${key} in a live view, which has no keys from a request or its middleware. ` +
          `Use ctx.user, ctx.session or a subquery, or first ask: "${key}" in ctx.`,
      );
    },
  });
}
