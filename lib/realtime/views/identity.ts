import { type FollowedQuery, nextMoment } from "../../db/following/followed-queries.ts";
import { andThen, type MaybePromise } from "../../schema/maybe-promise.ts";
import type { Ctx, System } from "../../system/system.ts";
import { readSession } from "../../web/session/session-table.ts";
import type { OpenSocket } from "../../web/websocket/open-socket.ts";

/** Who a live view is rendered for. An app's own middleware may give a user with no session. */
export type Identity = Pick<Ctx, "user" | "session">;

/** A text that is equal for viewers who may be sent the same personal render. */
export const identityKey = ({ user, session }: Identity): string =>
  `${user?.id ?? ""} ${session?.id ?? ""}`;

/** The key under which views follow the values of a session. */
export const keyOfSession = (id: string): string => `session ${id}`;

/** An identity as it was read from the database. */
export interface KnownIdentity {
  identity: Identity;
  /** The query that hears of changes to its user. */
  ofUser: FollowedQuery | undefined;
  /** The moments at which it was asked for, and at which it came. */
  readAt: number;
  answeredAt: number;
  /** The time after which it must be read again, in milliseconds. */
  expiresAt: number;
}

/** Nothing tells of a session that plain SQL has deleted, so each is read again this often. */
const longestReuseMs = 5000;

/** Reads an identity as it is in the database now. Returns undefined if its session has ended. */
export function readIdentity(
  sys: System,
  { ctx, visitor }: OpenSocket,
  ofUser: FollowedQuery | undefined,
): MaybePromise<KnownIdentity | undefined> {
  const readAt = nextMoment();
  const read: MaybePromise<Identity | undefined> = ctx.session
    ? readSession(sys, ctx.session.id)
    : andThen(visitor?.update() ?? true, (isKnown) => (isKnown ? { user: ctx.user } : undefined));
  return andThen(read, (identity) => {
    if (!identity) return undefined;
    const sessionEndsAt = identity.session?.expiresAt.getTime() ?? Infinity;
    const expiresAt = Math.min(Date.now() + longestReuseMs, sessionEndsAt);
    return { identity, ofUser, readAt, answeredAt: nextMoment(), expiresAt };
  });
}

/** Whether it is recent, and its user has not changed as far as has been heard. */
export const stillHolds = ({ ofUser, readAt, expiresAt }: KnownIdentity): boolean =>
  (ofUser?.changedAt ?? 0) < readAt && Date.now() < expiresAt;
