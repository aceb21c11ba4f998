// A websocket keeps the ctx of the request that opened it, so nothing would tell it of a sign-out.
// This file watches for sessions that end, in any process, and closes their sockets in this one.

import { followChangedDocs } from "../../db/log/changed-docs.ts";
import { subscribeToBus } from "../../db/store/bus.ts";
import { perSystem } from "../../system/per-system.ts";
import type { System } from "../../system/system.ts";
import { closeCodes } from "../websocket/close-codes.ts";
import { socketsOf } from "../websocket/open-socket.ts";
import type { Session } from "./session-table.ts";
import { endedChannel } from "./session-table.ts";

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

function newSessionWatcher(sys: System): SessionWatcher {
  /** When each session ended or each user was deleted, by the id of either. */
  const endedAt = new Map<string, number>();
  let following: Promise<unknown> | undefined;

  const isOver = ({ id, userId, expiresAt }: Session, now: number): boolean =>
    expiresAt.getTime() <= now || endedAt.has(id) || endedAt.has(userId ?? "");

  function closeEndedSockets(): void {
    const now = Date.now();
    for (const { ctx, raw } of socketsOf(sys).open) {
      if (ctx.session && isOver(ctx.session, now)) {
        // The raw socket does not wait for messages that are still being rendered.
        raw.close(closeCodes.policyViolation, "signed out");
      }
    }

    for (const [id, time] of endedAt) {
      if (now - time > rememberMs || endedAt.size > mostRemembered) endedAt.delete(id);
    }
  }

  function noteEnded(ids: string[]): void {
    for (const id of ids) endedAt.set(id, Date.now());
    if (ids.length > 0) closeEndedSockets();
  }

  const follow = (): Promise<unknown> =>
    Promise.all([
      subscribeToBus(sys, endedChannel, (sessionIds) => noteEnded(sessionIds as string[])),
      followChangedDocs(sys, (docs) => {
        const deletedUsers = docs.filter(({ table, isGone }) => table === "user" && isGone);
        noteEnded(deletedUsers.map(({ id }) => id));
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
