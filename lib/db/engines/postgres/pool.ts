import type { ConnectionUse } from "../engine.ts";
import { afterWaiting } from "./answer-timer.ts";
import { fromPostgresError, isTooManyConnections } from "./errors.ts";
import { Loan } from "./loan.ts";
import { socketOf } from "./pg-internals.ts";
import { closeSession, type Purpose, type Session } from "./session.ts";

export type { BorrowedClient } from "./loan.ts";
export type { Purpose };

// All of a process's connections come from one pool, so that one number bounds them. Time is counted
// in ticks of a timer, one a second, so that a blocked event loop runs nothing out of time.

/** Each of these can always have one connection, so that no kind of work can starve another. */
export const keptFor: Purpose[] = ["vital", "commit", "read", "transact"];
const purposes: Purpose[] = [...keptFor, "migrate", "listen"];

const longestWaitTicks = 30;
const longestIdleTicks = 10;
/** An attempt to connect that has taken this long may never end, so another is made beside it. */
const slowConnectTicks = 3;
const crampedTicks = 10;
const retryAfterRefusalMs = 250;

interface Waiter {
  purpose: Purpose;
  /** Rises with each waiter. */
  place: number;
  sinceTick: number;
  resolve(loan: Loan): void;
  reject(error: unknown): void;
}

interface Attempt {
  sinceTick: number;
  controller: AbortController;
}

/** Where sessions come from. */
export interface SessionSource {
  /** Must fail soon after `signal` is aborted. */
  connect(signal: AbortSignal): Promise<Session>;
  readonly timeoutMs: number;
}

const byPurpose = <T>(initial: () => T): Record<Purpose, T> =>
  Object.fromEntries(purposes.map((purpose) => [purpose, initial()])) as Record<Purpose, T>;

export class Pool {
  /** The most connections that it opens. */
  readonly size: number;
  /** All that are open. */
  readonly sessions = new Set<Session>();
  /** Why the last attempt to connect failed, if it did. */
  connectError: unknown;
  readonly #source: SessionSource;
  /** The last to be given back is last, and is lent first, so that spare ones run out of time. */
  readonly #idle: { session: Session; sinceTick: number }[] = [];
  readonly #lent = byPurpose(() => 0);
  readonly #waiting = byPurpose(() => new Set<Waiter>());
  readonly #attempts = new Set<Attempt>();
  readonly #writtenOff = new WeakSet<Session>();
  readonly #timer = setInterval(() => this.#tidy(), 1000).unref();
  #lentInAll = 0;
  #waitingInAll = 0;
  #nextPlace = 0;
  #tick = 0;
  #refusedAtTick = Number.NEGATIVE_INFINITY;
  #retryTimer: NodeJS.Timeout | undefined;
  #outage: Error | undefined;
  /** Set from the moment that the pool is closing. */
  #drained: PromiseWithResolvers<void> | undefined;

  constructor(size: number, source: SessionSource) {
    this.size = size;
    this.#source = source;
  }

  /** Whether the server has lately refused a connection for having too many. */
  get isCramped(): boolean {
    return this.#tick - this.#refusedAtTick < crampedTicks;
  }

  get isSlowToConnect(): boolean {
    return this.#attempts.size > this.#hopefulAttempts();
  }

  get use(): ConnectionUse {
    const idle = this.#idle.length;
    return { inUse: this.#lentInAll, idle, waiting: this.#waitingInAll, limit: this.size };
  }

  /** Rejects with E_DB_UNAVAILABLE if no connection can be had, or once `signal` is aborted. */
  borrow(purpose: Purpose, signal?: AbortSignal): Promise<Loan> {
    if (this.#drained || (this.#outage && purpose !== "vital")) {
      const reason = this.#outage ?? new Error("Its connections have been closed");
      return Promise.reject(fromPostgresError(reason, ""));
    }
    if (this.#waitingInAll === 0 && this.#canLend(purpose)) {
      return Promise.resolve(this.#lend(purpose));
    }
    return new Promise((resolve, reject) => {
      const waiter = { purpose, place: this.#nextPlace++, sinceTick: this.#tick, resolve, reject };
      this.#waiting[purpose].add(waiter);
      this.#waitingInAll++;
      signal?.addEventListener("abort", () => this.#fail((it) => it === waiter, signal.reason));
      this.#serve();
    });
  }

  /** Given a reason, fails all but vital work at once. Given none, ends that. */
  setOutage(reason: Error | undefined): void {
    this.#outage = reason;
    if (reason) this.#fail(({ purpose }) => purpose !== "vital", reason);
  }

  /** Stops counting a lent connection that may be dead. It is closed if it is ever given back. */
  writeOff(session: Session): void {
    this.#endLoan(session);
    this.#writtenOff.add(session);
    this.#serve();
  }

  /** Closes the idle connections, and returns them. */
  closeIdle(): Session[] {
    const sessions = this.#idle.splice(0).map(({ session }) => session);
    for (const session of sessions) void closeSession(session);
    return sessions;
  }

  /** Lets the work that has a connection, or waits for one, finish first. */
  async close(): Promise<void> {
    this.#drained ??= Promise.withResolvers();
    this.#serve();
    await this.#drained.promise;
    clearInterval(this.#timer);
    clearTimeout(this.#retryTimer);
    for (const { controller } of this.#attempts) controller.abort(new Error("The pool is closed"));
    await Promise.all([...this.sessions].map(closeSession));
  }

  /** How many connections are kept for purposes, other than this one, that have none. */
  #keptFromOthers(purpose: Purpose): number {
    let kept = 0;
    for (const other of keptFor) if (other !== purpose && this.#lent[other] === 0) kept++;
    return kept;
  }

  #canLend(purpose: Purpose): boolean {
    if (this.#idle.length === 0) return false;
    if (this.#lent[purpose] === 0) return true;
    // A transact may wait for other work, and the server may refuse further connections. So it
    // leaves the kept ones open, and not only room for them.
    const free = purpose === "transact" ? this.#idle.length : this.size - this.#lentInAll;
    return free > this.#keptFromOthers(purpose);
  }

  /** The longest waiter that can be served, with those first whose purpose has no connection. */
  #nextWaiter(): Waiter | undefined {
    let next: Waiter | undefined;
    for (const purpose of purposes) {
      if (this.#waiting[purpose].size === 0 || !this.#canLend(purpose)) continue;
      const [first] = this.#waiting[purpose] as Iterable<Waiter> as [Waiter];
      const lead = next && Math.sign(this.#lent[next.purpose]) - Math.sign(this.#lent[purpose]);
      if (!next || (lead || next.place - first.place) > 0) next = first;
    }
    return next;
  }

  /** How many more connections the waiters could use. */
  #shortfall(): number {
    const free = this.size - this.#lentInAll;
    let wanted = 0;
    for (const purpose of purposes) {
      const kept = this.#keptFromOthers(purpose);
      const allowed = Math.max(free - kept, this.#lent[purpose] === 0 ? 1 : 0);
      const served = Math.min(this.#waiting[purpose].size, allowed);
      wanted += served;
      if (purpose === "transact" && served > 0 && this.#lent.transact > 0) wanted += kept;
    }
    return Math.min(wanted, free) - this.#idle.length;
  }

  #hopefulAttempts(): number {
    const isHopeful = ({ sinceTick }: Attempt): boolean =>
      this.#tick - sinceTick < slowConnectTicks;
    return [...this.#attempts].filter(isHopeful).length;
  }

  #serve(): void {
    while (this.#waitingInAll > 0) {
      const waiter = this.#nextWaiter();
      if (!waiter) break;
      this.#waiting[waiter.purpose].delete(waiter);
      this.#waitingInAll--;
      waiter.resolve(this.#lend(waiter.purpose));
    }
    if (this.#waitingInAll + this.#lentInAll === 0) this.#drained?.resolve();
    if (this.#waitingInAll === 0 || this.#retryTimer) return;

    const room = this.size - this.#lentInAll - this.#idle.length - this.#attempts.size;
    let count = Math.min(room, this.#shortfall());
    if (count > 0) count = Math.min(room, this.#shortfall() - this.#hopefulAttempts());
    // Each refusal costs the server a process and a line of its log.
    if (this.connectError && this.isCramped) count = Math.min(count, 1 - this.#hopefulAttempts());
    for (; count > 0; count--) void this.#open();
  }

  #lend(purpose: Purpose): Loan {
    const { session } = this.#idle.pop() as { session: Session };
    session.purpose = purpose;
    this.#lent[purpose]++;
    this.#lentInAll++;
    socketOf(session.client).ref();
    return new Loan(session, this.#takeBack);
  }

  #endLoan({ purpose }: Session): void {
    this.#lent[purpose as Purpose]--;
    this.#lentInAll--;
  }

  readonly #takeBack = (session: Session, isReusable: boolean): void => {
    const isCounted = !this.#writtenOff.has(session);
    if (isCounted) this.#endLoan(session);
    if (isCounted && isReusable && !session.isSpent) this.#keep(session);
    else void closeSession(session);
    this.#serve();
  };

  #keep(session: Session): void {
    if (session.isClosed) return;
    // An idle connection must not keep a script from ending.
    socketOf(session.client).unref();
    this.#idle.push({ session, sinceTick: this.#tick });
  }

  #adopt(session: Session): void {
    const forget = (error?: Error): void => {
      session.loss ??= error;
      void closeSession(session);
      this.sessions.delete(session);
      const index = this.#idle.findIndex((idle) => idle.session === session);
      if (index >= 0) this.#idle.splice(index, 1);
    };
    session.client.on("error", forget).on("end", forget);
    this.sessions.add(session);
    this.#keep(session);
  }

  async #open(): Promise<void> {
    const attempt = { sinceTick: this.#tick, controller: new AbortController() };
    const laterPlace = this.#nextPlace;
    const { timeoutMs } = this.#source;
    const stopTimer = afterWaiting(timeoutMs, () => {
      attempt.controller.abort(new Error(`Connecting took more than ${timeoutMs / 1000} s`));
    });
    this.#attempts.add(attempt);
    try {
      this.#adopt(await this.#source.connect(attempt.controller.signal));
      this.connectError = undefined;
    } catch (error) {
      this.connectError = error;
      if (isTooManyConnections(error)) this.#refusedAtTick = this.#tick;
      const hasOthers = [...this.sessions].some(
        (session) => session.purpose !== "listen" && !this.#writtenOff.has(session),
      );
      if (hasOthers || isTooManyConnections(error)) this.#retryLater();
      else this.#fail(({ place }) => place < laterPlace, error);
    }
    stopTimer();
    this.#attempts.delete(attempt);
    this.#serve();
  }

  /** Meanwhile the waiters share the connections that are open. */
  #retryLater(): void {
    if (this.#waitingInAll === 0) return;
    this.#retryTimer ??= setTimeout(() => {
      this.#retryTimer = undefined;
      this.#serve();
    }, retryAfterRefusalMs);
  }

  #fail(isChosen: (waiter: Waiter) => boolean, reason: unknown): void {
    for (const waiters of Object.values(this.#waiting)) {
      for (const waiter of waiters) {
        if (!isChosen(waiter)) continue;
        waiters.delete(waiter);
        this.#waitingInAll--;
        waiter.reject(fromPostgresError(reason, ""));
      }
    }
    if (this.#waitingInAll + this.#lentInAll === 0) this.#drained?.resolve();
  }

  #tidy(): void {
    this.#tick++;
    if (this.#waitingInAll > 0) {
      const allBusy = `No connection came free in ${longestWaitTicks} s. See DATABASE_CONNECTIONS`;
      const isOverdue = ({ sinceTick }: Waiter): boolean =>
        this.#tick - sinceTick > longestWaitTicks;
      this.#fail(isOverdue, this.connectError ?? new Error(allBusy));
      this.#serve();
    }
    const fewestIdle = this.#lent.transact > 0 ? this.#keptFromOthers("transact") : 0;
    const isStale = (sinceTick = this.#tick): boolean => this.#tick - sinceTick > longestIdleTicks;
    while (this.#idle.length > fewestIdle && isStale(this.#idle[0]?.sinceTick)) {
      void closeSession((this.#idle.shift() as { session: Session }).session);
    }
  }
}
