import { dbFor } from "../../db/queries/driver.ts";
import { BothyError } from "../../schema/error.ts";
import { andThen, type MaybePromise } from "../../schema/maybe-promise.ts";
import type { User } from "../../system/system.ts";
import { type Middleware, middleware } from "../middleware/ctx-middleware.ts";
import { clearCookie, readCookie, writeCookie } from "../request/cookies.ts";
import { header, isUpgrade } from "../request/headers.ts";
import type { RequestCtx } from "../request/request-ctx.ts";
import { closeSocketsWithSessions } from "./close-sockets.ts";
import {
  deleteSession,
  hashOf,
  insertSession,
  mergeData,
  readSession,
  type Session,
  type SessionData,
  sessionLifetimeSeconds,
} from "./session-table.ts";

export const sessionCookie = "bothy_session";

function adopt(ctx: RequestCtx, session: Session | undefined, user: User | undefined): void {
  ctx.session = session;
  ctx.user = user;
  // So that the log names this user for writes through plain Drizzle too.
  ctx.db = dbFor(ctx.store, user?.id);
}

const load = (ctx: RequestCtx, secret: string): MaybePromise<void> =>
  andThen(
    readSession(ctx, hashOf(secret)),
    (found) => found && adopt(ctx, found.session, found.user),
  );

/** Sets `ctx.session` and `ctx.user` from the session cookie. It is in `defaultStack`, and never writes. */
export const sessions = (): Middleware =>
  middleware((ctx) => {
    const secret = readCookie(ctx, sessionCookie);
    if (!secret || !ctx.store) return undefined;
    // The watch comes before the read, so that no sign-out can fall between them.
    if (isUpgrade(ctx))
      return closeSocketsWithSessions(ctx.exchange.system).then(() => load(ctx, secret));
    return load(ctx, secret);
  });

async function begin(
  ctx: RequestCtx,
  userId: string | undefined,
  data: SessionData | undefined,
): Promise<void> {
  const { session, secret } = await insertSession(ctx, {
    userId,
    data,
    userAgent: header(ctx, "user-agent"),
  });
  const found = await readSession(ctx, session.id);
  if (!found) {
    await deleteSession(ctx, session.id);
    const message = `startSession: no document of the table "user" has the id ${JSON.stringify(userId)}.`;
    throw new BothyError("E_SESSION_USER", message);
  }
  if (ctx.session) await deleteSession(ctx, ctx.session.id);
  writeCookie(ctx, sessionCookie, secret, sessionLifetimeSeconds);
  adopt(ctx, found.session, found.user);
}

/**
 * Signs this browser in as a user, for a way of signing in that is the app's own. The session gets a new id, which
 * makes a planted cookie worthless, and keeps its values unless they were another user's.
 */
export function startSession(ctx: RequestCtx, userId: string): Promise<void> {
  const sameOwner = (ctx.session?.userId ?? userId) === userId;
  return begin(ctx, userId, sameOwner ? ctx.session?.data : undefined);
}

/** Signs this browser out, and forgets its session's values. */
export async function endSession(ctx: RequestCtx): Promise<void> {
  if (ctx.session) await deleteSession(ctx, ctx.session.id);
  clearCookie(ctx, sessionCookie);
  adopt(ctx, undefined, undefined);
}

/**
 * Changes values in `ctx.session.data`, up to 16 KB in all; undefined removes one. A visitor with no session gets one.
 *
 * @example await updateSession(ctx, { theme: "dark" });
 */
export async function updateSession(ctx: RequestCtx, changes: Partial<SessionData>): Promise<void> {
  if (!ctx.session) return begin(ctx, undefined, changes);
  // One that ended during this request stays ended: a new cookie could overwrite that of a sign-in in another tab.
  ctx.session = (await mergeData(ctx, ctx.session.id, changes)) ?? ctx.session;
}
