import type pg from "pg";
import { socketOf } from "./pg-internals.ts";

/** How to find a session among the server's processes. */
export type Backend =
  /** A process of this id that had started by then, on the server that started at that time. */
  | { pid: number; startedBy: string; serverStartedAt: string }
  /** Behind a pooler, whichever process has this `application_name` for the moment. */
  | { name: string };

/** One open connection to the server, or to a pooler in front of it. */
export interface Session {
  client: pg.Client;
  /** Undefined behind a pooler that hides it. */
  backend: Backend | undefined;
  /** `set local` statements that each transaction must start with. */
  settings: string[];
  /** How many questions wait for an answer. */
  unanswered: number;
  isClosed: boolean;
}

/** Closes a session without waiting for the server. Its statements fail with `reason`. */
export function closeSession(session: Session, reason?: Error): void {
  if (session.isClosed) return;
  session.isClosed = true;
  const socket = socketOf(session.client);
  if (reason) {
    socket.destroy(reason);
    return;
  }
  // This says goodbye, and would then wait for the other end to close, which a silent one never does.
  void session.client.end();
  socket.once("finish", () => socket.destroy());
}
