// A websocket keeps the ctx of the request that opened it, so nothing would tell it of a sign-out.
// This file watches for sessions that end, in any process, and closes their sockets in this one.
// Under rules, it also has a socket read its user or its session again when they change.

import { followChangedDocs } from "../../db/log/changed-docs.ts";
import { hasRules, withdrawRights } from "../../db/rules/restrict.ts";
import { subscribeToBus } from "../../db/store/bus.ts";
import { perSystem } from "../../system/per-system.ts";
import type { System } from "../../system/system.ts";
import { closeCodes } from "../websocket/close-codes.ts";
import { type OpenSocket, socketsOf } from "../websocket/open-socket.ts";
import type { Session } from "./session-table.ts";
import { changedChannel, endedChannel } from "./session-table.ts";

/** How often the open sockets are checked, which is how an expiry gets noticed. */
const checkIntervalMs = 1000;
/** A session may end after its upgrade request was let in and before the socket is open. */
const rememberMs = 60_000;
/** One statement may delete millions of users. */
const mostRemembered = 20_000;

interface SessionWatcher extends AsyncDisposable {
  /** Resolves once sign-outs and deleted users are being heard. */
  start(): Promise<unknown>;
}

/** Closes a socket. What its handlers have left running reads as a stranger from now on. */
export function signOut({ ctx, raw }: OpenSocket): void {
  withdrawRights(ctx);
  // The raw socket does not wait for messages that are still being rendered.
  raw.close(closeCodes.policyViolation, "signed out");
}

function newSessionWatcher(sys: System): SessionWatcher {
  /** When each session ended or each user was deleted, by the id of either. */
  const endedAt = new Map<string, number>();
  let following: Promise<unknown> | undefined;

  const isOver = ({ id, userId, expiresAt }: Session, now: number): boolean =>
    expiresAt.getTime() <= now || endedAt.has(id) || endedAt.has(userId ?? "");

  function closeEndedSockets(): void {
    const now = Date.now();
    for (const socket of socketsOf(sys).open) {
      if (socket.ctx.session && isOver(socket.ctx.session, now)) signOut(socket);
    }

    for (const [id, time] of endedAt) {
      if (now - time > rememberMs || endedAt.size > mostRemembered) endedAt.delete(id);
    }
  }

  function noteEnded(ids: string[]): void {
    for (const id of ids) endedAt.set(id, Date.now());
    if (ids.length > 0) closeEndedSockets();
  }

  /** Takes the ids of users or of sessions. */
  function noteChanged(ids: string[]): void {
    if (ids.length === 0 || !hasRules(sys)) return;
    const changed = new Set<string | undefined>(ids);
    for (const { ctx, visitor } of socketsOf(sys).open) {
      if (changed.has(ctx.user?.id) || changed.has(ctx.session?.id)) void visitor?.update();
    }
  }

  const follow = (): Promise<unknown> =>
    Promise.all([
      subscribeToBus(sys, endedChannel, (sessionIds) => noteEnded(sessionIds as string[])),
      subscribeToBus<string>(sys, changedChannel, (sessionId) => noteChanged([sessionId])),
      followChangedDocs(sys, (docs) => {
        const users = docs.filter(({ table }) => table === "user");
        noteEnded(users.filter(({ isGone }) => isGone).map(({ id }) => id));
        noteChanged(users.map(({ id }) => id));
      }),
    ]);

  const timer = setInterval(closeEndedSockets, checkIntervalMs).unref();
  return {
    start() {
      following ??= follow().catch((error) => {
        // The next socket tries again.
        following = undefined;
        throw error;
      });
      return following;
    },
    [Symbol.asyncDispose]: async () => clearInterval(timer),
  };
}

/**
 * From now on, closes each of this process's websockets when its session ends or expires, or its
 * user is deleted.
 */
export const closeSocketsWithSessions = (sys: System): Promise<unknown> =>
  perSystem(sys, newSessionWatcher).start();
