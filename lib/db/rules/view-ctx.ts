import type { Ctx, User } from "../../system/system.ts";
import { findDoc, infoOf } from "../documents/doc-info.ts";
import { ruleError } from "./rule.ts";

/** The key that marks the ctx of a live view's render. */
export const insideView = Symbol("insideView");

/** What a render keeps under that key, for the rules to fill in. */
export interface RuleUse {
  /** Whether it has read a document whose rule can hide rows. */
  isRuled: boolean;
}

/** Tells the render that a ctx belongs to, if any, that a right could yet be withdrawn from it. */
export function noteRuledRead(ctx: Ctx): void {
  const use = (ctx as { [insideView]?: RuleUse })[insideView];
  if (use) use.isRuled = true;
}

/** With a session, updates are for the user as stored, who has none of middleware's fields. */
function storedUser(view: Ctx, user: User, docName: string): User {
  const table = findDoc(view.schema, "user");
  return new Proxy(user, {
    get(_, key) {
      const isStored = typeof key === "symbol" || (table && infoOf(table).fieldsByName.has(key));
      // The session is looked at last, since a render that reads it can reuse less.
      if (isStored || key in Object.prototype || !view.session) return Reflect.get(user, key);
      const problem = `it reads ctx.user.${key} in a live view, which has only the stored fields.`;
      throw ruleError(docName, problem);
    },
  });
}

/**
 * What a rule's functions are given in a live view. It is no copy, since that would count as a read
 * of the user and the session. It throws for a key that the view lacks: a rule could take undefined
 * for a yes, as in `!ctx.isBanned`.
 */
export function ruleCtxInView(view: Ctx, own: Pick<Ctx, "store" | "db">, docName: string): Ctx {
  return new Proxy(view, {
    get(_, key) {
      if (key === "store" || key === "db") return own[key];
      if (key === "user" && view.user) return storedUser(view, view.user, docName);
      if (typeof key === "symbol" || key in view) return Reflect.get(view, key);
      throw ruleError(
        docName,
        `it reads ctx.${key} in a live view, which has no keys from a request or its middleware. ` +
          `Use ctx.user, ctx.session or a subquery, or first ask: "${key}" in ctx.`,
      );
    },
  });
}
