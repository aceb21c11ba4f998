// The session of the browser that made a request: reads it from the cookie, and starts, changes and
// ends it. The rows are in session-table.ts.

import { dbFor } from "../../db/queries/driver.ts";
import { putUnderRules } from "../../db/rules/restrict.ts";
import { copyData } from "../../db/writes/copy-data.ts";
import { BothyError } from "../../schema/error.ts";
import { andThen, type MaybePromise } from "../../schema/maybe-promise.ts";
import type { User } from "../../system/system.ts";
import { type Middleware, middleware } from "../middleware/ctx-middleware.ts";
import { clearCookie, readCookie, writeCookie } from "../request/cookies.ts";
import { header, isUpgrade } from "../request/headers.ts";
import type { RequestCtx } from "../request/request-ctx.ts";
import { closeSocketsWithSessions } from "./close-sockets.ts";
import { sessionCookie } from "./private-answers.ts";
import {
  deleteSession,
  hashOf,
  insertSession,
  mergeSessionData,
  randomSecret,
  readSession,
  type Session,
  type SessionData,
  sessionLifetimeSeconds,
} from "./session-table.ts";

/** For a request that opens a socket under rules, its user before middleware could change it. */
export const sessionUsers = new WeakMap<RequestCtx, User>();

function setVisitor(ctx: RequestCtx, session: Session | undefined, user: User | undefined): void {
  ctx.session = session;
  ctx.user = user;
  // So that the log names this user for writes through plain Drizzle too. The ctx may be a copy, as
  // in `transact`, whose rules would go on asking about the original's user.
  if (ctx.store.access) putUnderRules(ctx, user?.id);
  else ctx.db = dbFor(ctx.store, user?.id);
}

/** Sets `ctx.session` and `ctx.user` from a secret, unless its session has ended. */
export const resumeSession = (ctx: RequestCtx, secret: string): MaybePromise<void> =>
  andThen(readSession(ctx, hashOf(secret)), (found) => {
    if (found) setVisitor(ctx, found.session, found.user);
  });

/**
 * Sets `ctx.session` and `ctx.user` from the session cookie. It is in `defaultStack`, and never
 * writes.
 */
export const sessions = (): Middleware =>
  middleware((ctx) => {
    const secret = readCookie(ctx, sessionCookie);
    if (!secret || !ctx.store) return undefined;
    if (!isUpgrade(ctx)) return resumeSession(ctx, secret);

    // A websocket must close when its session ends. Watching for that starts before the session is
    // read, so that no sign-out can fall between the two.
    return closeSocketsWithSessions(ctx.exchange.system).then(async () => {
      await resumeSession(ctx, secret);
      if (ctx.user && ctx.store.access) sessionUsers.set(ctx, copyData(ctx.user));
    });
  });

/** Gives the browser a new session, and ends the one that it had. */
async function replaceSession(
  ctx: RequestCtx,
  userId: string | undefined,
  data: SessionData | undefined,
  secret: string = randomSecret(),
): Promise<void> {
  const userAgent = header(ctx, "user-agent");
  const { session } = await insertSession(ctx, { userId, data, userAgent }, secret);

  // Reading it back fetches the user, and shows whether there is one.
  const found = await readSession(ctx, session.id);
  if (!found) {
    await deleteSession(ctx, session.id);
    throw new BothyError(
      "E_SESSION_USER",
      `startSession: no document of the table "user" has the id ${JSON.stringify(userId)}.`,
    );
  }

  if (ctx.session) await deleteSession(ctx, ctx.session.id);
  writeCookie(ctx, sessionCookie, secret, sessionLifetimeSeconds);
  setVisitor(ctx, found.session, found.user);
}

/**
 * Signs this browser in as a user, for a way of signing in that is the app's own. The session gets
 * a new id, which makes a planted cookie worthless, and keeps its values unless they were another
 * user's.
 */
export function startSession(ctx: RequestCtx, userId: string): Promise<void> {
  return startSessionWith(ctx, userId, randomSecret());
}

/** {@link startSession} with a given secret for the cookie, which nobody must be able to guess. */
export function startSessionWith(ctx: RequestCtx, userId: string, secret: string): Promise<void> {
  const sameOwner = (ctx.session?.userId ?? userId) === userId;
  return replaceSession(ctx, userId, sameOwner ? ctx.session?.data : undefined, secret);
}

/** Signs this browser out, and forgets its session's values. */
export async function endSession(ctx: RequestCtx): Promise<void> {
  if (ctx.session) await deleteSession(ctx, ctx.session.id);
  clearCookie(ctx, sessionCookie);
  setVisitor(ctx, undefined, undefined);
}

/**
 * Changes values in `ctx.session.data`, up to 16 KB in all; undefined removes a value. A visitor
 * with no session gets one.
 *
 * @example await updateSession(ctx, { theme: "dark" });
 */
export async function updateSession(ctx: RequestCtx, changes: Partial<SessionData>): Promise<void> {
  if (!ctx.session) return replaceSession(ctx, undefined, changes);
  // A session that ended during this request stays ended: a new cookie could overwrite that of a
  // sign-in in another tab.
  ctx.session = (await mergeSessionData(ctx, ctx.session.id, changes)) ?? ctx.session;
}
