import type pg from "pg";
import { cancelStatement } from "./cancel.ts";
import { fromPostgresError, isTooManyConnections } from "./errors.ts";
import { socketOf } from "./pg-internals.ts";
import { closeSession, type Session } from "./session.ts";

// All of a process's connections come from one pool, so that one number bounds them. The pool keeps
// a connection for each purpose that has none, and so no kind of work can starve another.

/**
 * - read: one statement outside any transaction.
 * - commit: the group commit, which must not wait for the app or for a locked row.
 * - transact: a transaction that may stay open for long.
 * - vital: a heartbeat, or a check on the server's health.
 * - listen: the wait for notifications. None is kept for it, since a timer can stand in.
 */
export type Purpose = "read" | "commit" | "transact" | "vital" | "listen";

/** When connections are short, a purpose that has none is served first, in this order. */
const keptFor: Purpose[] = ["vital", "commit", "read", "transact"];
const purposes: Purpose[] = [...keptFor, "listen"];

export interface BorrowedClient {
  /** Sends something and waits for the answer. If the connection goes silent, that fails. */
  ask<T>(use: (client: pg.ClientBase) => Promise<T>): Promise<T>;
  /** `set local` statements to send right after BEGIN. They take no snapshot. */
  readonly settings: string[];
  /** Asks the server to stop the running statement. Never rejects, and takes 2 seconds at most. */
  cancel(): Promise<void>;
  /** Gives the connection back, or if `broken` closes it at once. Later calls do nothing. */
  release(broken?: boolean): void;
}

export class Loan implements BorrowedClient {
  readonly session: Session;
  readonly #giveBack: (isReusable: boolean) => void;
  #isReleased = false;
  #wasCancelled = false;

  constructor(session: Session, giveBack: (isReusable: boolean) => void) {
    this.session = session;
    this.#giveBack = giveBack;
  }

  get settings(): string[] {
    return this.session.settings;
  }

  async ask<T>(use: (client: pg.ClientBase) => Promise<T>): Promise<T> {
    this.session.unanswered++;
    try {
      return await use(this.session.client);
    } finally {
      this.session.unanswered--;
    }
  }

  async cancel(): Promise<void> {
    if (this.#isReleased) return;
    this.#wasCancelled = true;
    await cancelStatement(this.session.client);
  }

  release(broken = false): void {
    if (this.#isReleased) return;
    this.#isReleased = true;
    // A request to cancel can arrive late, and would stop the next borrower's statement.
    this.#giveBack(!broken && !this.#wasCancelled);
  }
}

interface Waiter {
  purpose: Purpose;
  /** When it came, by `performance.now`. */
  since: number;
  resolve(loan: Loan): void;
  reject(error: unknown): void;
}

const longestWaitMs = 30_000;
const longestIdleMs = 10_000;
const retryAfterRefusalMs = 250;
const tidyEveryMs = 1000;

const byPurpose = <T>(initial: () => T): Record<Purpose, T> =>
  Object.fromEntries(purposes.map((purpose) => [purpose, initial()])) as Record<Purpose, T>;

export class Pool {
  /** The most connections that it opens. */
  readonly size: number;
  readonly #connect: () => Promise<Session>;
  /** The last to be given back is last, and is lent first, so that spare ones run out of time. */
  readonly #idle: { session: Session; since: number }[] = [];
  readonly #lent = byPurpose(() => 0);
  readonly #waiting = byPurpose(() => new Set<Waiter>());
  readonly #timer = setInterval(() => this.#tidy(), tidyEveryMs).unref();
  #opening = 0;
  #retryTimer: NodeJS.Timeout | undefined;
  #isClosed = false;

  constructor(size: number, connect: () => Promise<Session>) {
    this.size = size;
    this.#connect = connect;
  }

  /** Rejects with E_DB_UNAVAILABLE if no connection can be had. */
  borrow(purpose: Purpose): Promise<Loan> {
    return new Promise((resolve, reject) => {
      if (this.#isClosed) throw fromPostgresError(new Error("the pool is closed"), "");
      this.#waiting[purpose].add({ purpose, since: performance.now(), resolve, reject });
      this.#serve();
    });
  }

  close(): void {
    this.#isClosed = true;
    clearInterval(this.#timer);
    for (const { session } of this.#idle.splice(0)) closeSession(session);
  }

  #lentInAll(): number {
    return purposes.reduce((sum, purpose) => sum + this.#lent[purpose], 0);
  }

  #keptFromOthers(purpose: Purpose): number {
    if (this.#lent[purpose] === 0) return 0;
    return keptFor.filter((other) => this.#lent[other] === 0).length;
  }

  #serve(): void {
    let wanted = 0;
    for (const purpose of purposes) {
      for (const waiter of this.#waiting[purpose]) {
        if (this.size - this.#lentInAll() - wanted <= this.#keptFromOthers(purpose)) break;
        if (this.#idle.length > 0) this.#lend(waiter);
        else wanted++;
      }
    }
    while (this.#opening < wanted && !this.#retryTimer) void this.#open();
  }

  #lend(waiter: Waiter): void {
    const { purpose } = waiter;
    const { session } = this.#idle.pop() as { session: Session };
    this.#waiting[purpose].delete(waiter);
    this.#lent[purpose]++;
    socketOf(session.client).ref();
    waiter.resolve(
      new Loan(session, (isReusable) => {
        this.#lent[purpose]--;
        if (isReusable) this.#keep(session);
        else closeSession(session);
        this.#serve();
      }),
    );
  }

  #keep(session: Session): void {
    if (this.#isClosed) closeSession(session);
    if (session.isClosed) return;
    socketOf(session.client).unref();
    this.#idle.push({ session, since: performance.now() });
  }

  async #open(): Promise<void> {
    this.#opening++;
    try {
      const session = await this.#connect();
      session.client.on("error", () => {
        closeSession(session);
        const index = this.#idle.findIndex((idle) => idle.session === session);
        if (index >= 0) this.#idle.splice(index, 1);
      });
      this.#keep(session);
    } catch (error) {
      if (isTooManyConnections(error)) {
        this.#retryTimer ??= setTimeout(() => {
          this.#retryTimer = undefined;
          this.#serve();
        }, retryAfterRefusalMs);
      } else this.#failWaiters(error, Infinity);
    }
    this.#opening--;
    this.#serve();
  }

  #failWaiters(error: unknown, cameBefore: number): void {
    for (const purpose of purposes) {
      for (const waiter of this.#waiting[purpose]) {
        if (waiter.since >= cameBefore) break;
        this.#waiting[purpose].delete(waiter);
        waiter.reject(fromPostgresError(error, ""));
      }
    }
  }

  #tidy(): void {
    const now = performance.now();
    this.#failWaiters(new Error("no connection came free in 30 s"), now - longestWaitMs);
    while (this.#idle[0] && this.#idle[0].since < now - longestIdleMs) {
      closeSession((this.#idle.shift() as { session: Session }).session);
    }
  }
}
