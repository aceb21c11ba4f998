import { followLog } from "../../db/log/log.ts";
import { subscribe } from "../../db/store/bus.ts";
import { perSystem } from "../../system/per-system.ts";
import type { System } from "../../system/system.ts";
import { socketsOf } from "../websocket/open-socket.ts";
import { endedChannel } from "./session-table.ts";

const policyViolation = 1008;
const tickMs = 1000;
/** A session may end after its upgrade request was let in and before the socket is open. */
const rememberMs = 60_000;

function watcher(sys: System): { start(): Promise<unknown> } & AsyncDisposable {
  /** When each session id or user id ended. */
  const ended = new Map<string, number>();

  function closeEnded(): void {
    const now = Date.now();
    for (const { ctx, raw } of socketsOf(sys).open) {
      const { session } = ctx;
      const over =
        session &&
        (session.expiresAt.getTime() <= now ||
          ended.has(session.id) ||
          ended.has(session.userId ?? ""));
      // On the raw socket, which does not wait for messages that are still being rendered.
      if (over) raw.close(policyViolation, "signed out");
    }
    for (const [id, at] of ended) if (now - at > rememberMs) ended.delete(id);
  }

  function end(ids: string[]): void {
    for (const id of ids) ended.set(id, Date.now());
    if (ids.length > 0) closeEnded();
  }

  let started: Promise<unknown> | undefined;
  const follow = (): Promise<unknown> =>
    Promise.all([
      subscribe(sys, endedChannel, (ids) => end(ids as string[])),
      followLog(sys, ({ changes }) =>
        end(changes.filter(({ table, after }) => table === "user" && !after).map(({ id }) => id)),
      ),
    ]).catch((error) => {
      started = undefined;
      throw error;
    });
  const timer = setInterval(closeEnded, tickMs).unref();
  return {
    start: () => (started ??= follow()),
    [Symbol.asyncDispose]: async () => clearInterval(timer),
  };
}

/** From now on, closes each of this process's websockets when its session ends or expires, or its user is deleted. */
export const closeSocketsWithSessions = (sys: System): Promise<unknown> =>
  perSystem(sys, watcher).start();
