import type pg from "pg";
import { socketOf } from "./pg-internals.ts";

/**
 * What a connection is borrowed for.
 *
 * - read: one statement outside any transaction.
 * - commit: the group commit, which must not wait for the app or for a locked row.
 * - transact: a transaction that may stay open for long.
 * - migrate: a schema transaction.
 * - vital: a heartbeat, or a question about the server's health.
 * - listen: the wait for notifications.
 */
export type Purpose = "read" | "commit" | "transact" | "migrate" | "vital" | "listen";

/** A link's own process on the server. The times are the server's, in milliseconds. */
export interface Backend {
  pid: number;
  /** A process with this id that started later is another. */
  startedBy: number;
  serverStartedAt: number;
}

/** One open connection to the server, or to a pooler in front of it. */
export interface ServerLink {
  client: pg.Client;
  /** Undefined behind a pooler, which may give each transaction to another process. */
  backend: Backend | undefined;
  /** Behind a pooler, its statements or transactions carry this, so that they can be found. */
  tag: string;
  /** `set local` statements that each transaction must start with. */
  settings(): string[];
  /** What it was last borrowed for. */
  purpose?: Purpose;
  /** How many questions wait for an answer. */
  unanswered: number;
  /** How many bytes it had sent before those questions. */
  bytesAnswered: number;
  /** Set if it is not to be lent again. */
  isSpent?: boolean;
  /** Why it was lost, if it was. pg tells only the statement that was in flight. */
  loss?: Error;
  isClosed: boolean;
}

/** Such a link is only asked what a live server answers at once. */
export const asksBriefly = ({ purpose }: ServerLink): boolean =>
  purpose === "vital" || purpose === "listen";

const goodbyeMs = 1000;

/** Says goodbye, and gives the other end a moment to close. A silent one never would. */
export async function closeLink(link: ServerLink): Promise<void> {
  if (link.isClosed) return;
  link.isClosed = true;
  const timer = setTimeout(() => socketOf(link.client).destroy(), goodbyeMs);
  await link.client.end();
  clearTimeout(timer);
}

/** Closes a link at once. Its statements fail with `reason`. */
export function breakLink(link: ServerLink, reason: Error): void {
  link.isClosed = true;
  link.loss ??= reason;
  socketOf(link.client).destroy(reason);
}
