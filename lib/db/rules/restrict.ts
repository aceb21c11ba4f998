import { BothyError } from "../../schema/error.ts";
import type { Ctx, User } from "../../system/system.ts";
import { dbFor } from "../queries/driver.ts";
import { storeOf } from "../store/store.ts";
import { ruleBookOf } from "./rule-book.ts";
import { VisitorAccess } from "./visitor-access.ts";

// Puts a ctx under the rules, and takes it out.

/** Whether a system has a database, and any rule. */
export const hasRules = (sys: Ctx): boolean =>
  sys.store !== undefined && ruleBookOf(sys.store.database) !== undefined;

/**
 * Changes a ctx, so that the rules hold for whoever is its `user` at each read or write. `actor` is
 * the user whom the log names for `ctx.db`. In an app with no rules, it only does the latter.
 */
export function putUnderRules(ctx: Ctx, actor?: string): void {
  const store = storeOf(ctx);
  const book = ruleBookOf(store.database);
  if (book) ctx.store = { ...store, access: new VisitorAccess(book, ctx) };
  ctx.db = dbFor(ctx.store, actor);
}

/** Leaves a ctx, and the copies made of it, only a stranger's rights. Its `user` stays. */
export function withdrawRights(ctx: Ctx): void {
  const { access } = ctx.store;
  if (access instanceof VisitorAccess) access.signOut();
}

/**
 * The same ctx, for which no rule holds. It stays in the same `transact` or `asOf`, and the log
 * still names its user.
 *
 * @example await lookup(unrestricted(ctx), invitation, { tokenHash });
 */
export function unrestricted<C extends Ctx>(ctx: C): C {
  const restricted = storeOf(ctx);
  if (!restricted.access) return ctx;
  const store = { ...restricted, access: undefined };
  return { ...ctx, store, db: dbFor(store, ctx.user?.id) };
}

/**
 * A ctx that reads and writes as someone's request would: under the rules, and with that user in
 * the log. With undefined, it is a visitor who is not signed in.
 *
 * @example await listDocs(asUser(ctx, subscriber), post, { limit: 5 });
 */
export function asUser<C extends Ctx, U extends User | undefined>(
  ctx: C,
  user: U,
): C & { user: U } {
  if (user !== undefined && typeof user?.id !== "string") {
    const message = "asUser takes a user's document, or undefined for a visitor. Look the user up.";
    throw new BothyError("E_RULE_INVALID", message);
  }
  // Another user's session would tell a rule the wrong things.
  const session = ctx.session?.userId === user?.id ? ctx.session : undefined;
  const visitor = { ...ctx, user, session };
  putUnderRules(visitor, user?.id);
  return visitor;
}
