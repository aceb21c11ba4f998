import type pg from "pg";
import type { Loan } from "./loan.ts";
import { keptFor, type Pool } from "./pool.ts";

const pollMs = 1000;
/** A connection that only listens would never be found silent, so it is asked something. */
const pollsPerPing = 3;

/**
 * Calls `wake` after each commit to a schema, until the function that it returns is called.
 * Notifications make that prompt. A timer makes it sure, since a pooler may swallow them.
 */
export function watchCommits(pool: Pool, schema: string, wake: () => void): () => void {
  const stopped = new AbortController();
  /** Undefined from the loss of a connection until the timer next gets one. */
  let listener: Loan | undefined;
  let isBorrowing = false;
  let polls = 0;

  function onNotification({ payload }: pg.Notification): void {
    if (payload === schema) wake();
  }

  function drop(loan: Loan | undefined): void {
    if (listener === loan) listener = undefined;
    loan?.release(true);
  }

  async function send(loan: Loan, sql: string): Promise<void> {
    await loan.ask((client) => client.query(sql)).catch(() => drop(loan));
  }

  async function listen(): Promise<void> {
    // Where connections are short, other work needs them more.
    if (isBorrowing || pool.isCramped || pool.size <= keptFor.length) return;
    isBorrowing = true;
    const loan = await pool.borrow("listen", AbortSignal.any([stopped.signal])).catch(() => {});
    isBorrowing = false;
    if (!loan) return;
    if (stopped.signal.aborted) return loan.release();

    listener = loan;
    loan.link.client.on("notification", onNotification).on("error", () => drop(loan));
    await send(loan, "listen bothy");
    // A commit may have come while nothing was listening.
    if (listener === loan) wake();
  }

  async function handBack(loan: Loan): Promise<void> {
    listener = undefined;
    loan.link.client.off("notification", onNotification);
    await send(loan, "unlisten bothy");
    loan.release();
  }

  void listen();
  const timer = setInterval(() => {
    polls++;
    if (!listener) void listen();
    else if (listener.link.unanswered === 0) {
      if (pool.isCramped) void handBack(listener);
      else if (polls % pollsPerPing === 0) void send(listener, "select");
    }
    wake();
  }, pollMs).unref();

  return () => {
    clearInterval(timer);
    stopped.abort();
    drop(listener);
  };
}
