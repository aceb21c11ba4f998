import type { ConnectionUse } from "../engine.ts";
import { afterWaiting } from "./answer-timer.ts";
import { fromPostgresError, isTooManyConnections } from "./errors.ts";
import { closeLink, type Purpose, type ServerLink } from "./link.ts";
import { Loan } from "./loan.ts";
import { socketOf } from "./pg-internals.ts";
import { type Waiter, WaitingLine } from "./waiting-line.ts";

export type { BorrowedClient } from "./loan.ts";
export type { Purpose };

// All of a process's connections come from one pool, so that one number bounds them. Time is
// counted in ticks of a timer, one a second, so that a blocked event loop runs nothing out of time.

/** Each of these can always have one connection, so that no kind of work can starve another. */
export const keptFor: Purpose[] = ["vital", "commit", "read", "transact"];
const purposes: Purpose[] = [...keptFor, "migrate", "listen"];

const longestWaitTicks = 30;
const longestIdleTicks = 10;
/** An attempt to connect that has taken this long may never end, so another is made beside it. */
const slowConnectTicks = 3;
const crampedTicks = 10;
const retryAfterRefusalMs = 250;

interface ConnectAttempt {
  sinceTick: number;
  controller: AbortController;
}

/** Where links come from. */
export interface LinkSource {
  /** Must fail soon after `signal` is aborted. */
  connect(signal: AbortSignal): Promise<ServerLink>;
  readonly timeoutMs: number;
}

export class Pool {
  /** The most connections that it opens. */
  readonly size: number;
  /** All that are open. */
  readonly links = new Set<ServerLink>();
  /** Why the last attempt to connect failed, if it did. */
  connectError: unknown;
  /** Is told of each link that was lost or closed in the middle of its work. */
  onBroken: ((link: ServerLink) => void) | undefined;
  readonly #source: LinkSource;
  /** The last to be given back is last, and is lent first, so that spare ones run out of time. */
  readonly #idle: { link: ServerLink; sinceTick: number }[] = [];
  readonly #lent = { read: 0, commit: 0, transact: 0, migrate: 0, vital: 0, listen: 0 };
  readonly #waiting = new WaitingLine();
  readonly #attempts = new Set<ConnectAttempt>();
  readonly #writtenOff = new WeakSet<ServerLink>();
  readonly #timer = setInterval(() => this.#tidy(), 1000).unref();
  #lentInAll = 0;
  #tick = 0;
  #refusedAtTick = Number.NEGATIVE_INFINITY;
  #retryTimer: NodeJS.Timeout | undefined;
  /** While it is set, all but vital work fails with it. */
  #outage: Error | undefined;
  #isClosed = false;
  /** Set from the moment that the pool is closing. */
  #drained: PromiseWithResolvers<void> | undefined;

  constructor(size: number, source: LinkSource) {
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
    return { inUse: this.#lentInAll, idle, waiting: this.#waiting.size, limit: this.size };
  }

  /** Rejects with E_DB_UNAVAILABLE if no connection can be had, or once `signal` is aborted. */
  borrow(purpose: Purpose, signal?: AbortSignal): Promise<Loan> {
    // The work that closing waits for may need the silence to be found out.
    if (purpose === "vital" ? this.#isClosed : this.#drained || this.#outage) {
      const reason = this.#outage ?? new Error("Its connections have been closed");
      return Promise.reject(fromPostgresError(reason, ""));
    }
    if (this.#waiting.size === 0 && this.#canLend(purpose)) {
      return Promise.resolve(this.#lend(purpose));
    }
    const loan = this.#waiting.join(purpose, this.#tick, signal);
    this.#serve();
    // With one waiter fewer, a pool that is closing may be done.
    signal?.addEventListener("abort", () => this.#serve());
    return loan;
  }

  /** Given a reason, fails all but vital work at once. Given none, ends that. */
  setOutage(reason: Error | undefined): void {
    this.#outage = reason;
    if (reason) this.#waiting.fail(({ purpose }) => purpose !== "vital", reason);
    this.#serve();
  }

  /** Stops counting a lent connection that may be dead. It is closed if it is ever given back. */
  writeOff(link: ServerLink): void {
    this.#endLoan(link);
    this.#writtenOff.add(link);
    this.#serve();
  }

  /** Closes the idle connections, and returns them. */
  closeIdle(): ServerLink[] {
    const links = this.#idle.splice(0).map(({ link }) => link);
    for (const link of links) void closeLink(link);
    return links;
  }

  /** Lets the work that has a connection, or waits for one, finish first. */
  async close(): Promise<void> {
    this.#drained ??= Promise.withResolvers();
    this.#serve();
    await this.#drained.promise;
    this.#isClosed = true;
    clearInterval(this.#timer);
    clearTimeout(this.#retryTimer);
    for (const { controller } of this.#attempts) controller.abort(new Error("The pool is closed"));
    await Promise.all([...this.links].map(closeLink));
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

  /** Vital work comes first, then a purpose that has no connection, and then the longer wait. */
  #goesBefore(one: Waiter, other: Waiter): boolean {
    if (one.purpose === "vital" || other.purpose === "vital") return one.purpose === "vital";
    const hasNone = this.#lent[one.purpose] === 0;
    return hasNone === (this.#lent[other.purpose] === 0) ? one.place < other.place : hasNone;
  }

  #nextWaiter(): Waiter | undefined {
    let next: Waiter | undefined;
    for (const purpose of purposes) {
      const first = this.#waiting.firstFor(purpose);
      if (!first || !this.#canLend(purpose)) continue;
      if (!next || this.#goesBefore(first, next)) next = first;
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
      const served = Math.min(this.#waiting.countFor(purpose), allowed);
      wanted += served;
      if (purpose === "transact" && served > 0 && this.#lent.transact > 0) wanted += kept;
    }
    return Math.min(wanted, free) - this.#idle.length;
  }

  #hopefulAttempts(): number {
    const isHopeful = ({ sinceTick }: ConnectAttempt): boolean =>
      this.#tick - sinceTick < slowConnectTicks;
    return [...this.#attempts].filter(isHopeful).length;
  }

  #serve(): void {
    while (this.#waiting.size > 0) {
      const waiter = this.#nextWaiter();
      if (!waiter) break;
      this.#waiting.remove(waiter);
      waiter.resolve(this.#lend(waiter.purpose));
    }
    if (this.#waiting.size + this.#lentInAll === 0) this.#drained?.resolve();
    if (this.#waiting.size === 0 || this.#retryTimer) return;

    const room = this.size - this.#lentInAll - this.#idle.length - this.#attempts.size;
    if (room <= 0) return;
    const hopeful = this.#hopefulAttempts();
    let count = Math.min(room, this.#shortfall() - hopeful);
    // Each refusal costs the server a process and a line of its log.
    if (this.connectError && this.isCramped) count = Math.min(count, 1 - hopeful);
    for (; count > 0; count--) void this.#open();
  }

  #lend(purpose: Purpose): Loan {
    const { link } = this.#idle.pop() as { link: ServerLink };
    link.purpose = purpose;
    this.#lent[purpose]++;
    this.#lentInAll++;
    socketOf(link.client).ref();
    return new Loan(link, this.#takeBack);
  }

  #endLoan({ purpose }: ServerLink): void {
    this.#lent[purpose as Purpose]--;
    this.#lentInAll--;
  }

  readonly #takeBack = (link: ServerLink, isReusable: boolean): void => {
    const isCounted = !this.#writtenOff.has(link);
    if (isCounted) this.#endLoan(link);
    if (isCounted && isReusable && !link.isSpent) this.#keep(link);
    else void closeLink(link);
    if (!isReusable || link.loss) this.onBroken?.(link);
    this.#serve();
  };

  #keep(link: ServerLink): void {
    if (link.isClosed) return;
    // An idle connection must not keep a script from ending.
    socketOf(link.client).unref();
    this.#idle.push({ link, sinceTick: this.#tick });
  }

  #adopt(link: ServerLink): void {
    const forget = (error?: Error): void => {
      link.loss ??= error;
      void closeLink(link);
      this.links.delete(link);
      const index = this.#idle.findIndex((idle) => idle.link === link);
      if (index >= 0) this.#idle.splice(index, 1);
    };
    link.client.on("error", forget).on("end", forget);
    this.links.add(link);
    this.#keep(link);
  }

  async #open(): Promise<void> {
    const attempt = { sinceTick: this.#tick, controller: new AbortController() };
    const laterPlace = this.#waiting.nextPlace;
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
      const hasOthers = [...this.links].some(
        (link) => link.purpose !== "listen" && !this.#writtenOff.has(link),
      );
      if (hasOthers || isTooManyConnections(error)) this.#retryLater();
      else this.#waiting.fail(({ place }) => place < laterPlace, error);
    }
    stopTimer();
    this.#attempts.delete(attempt);
    this.#serve();
  }

  /** Meanwhile the waiters share the connections that are open. */
  #retryLater(): void {
    if (this.#waiting.size === 0) return;
    this.#retryTimer ??= setTimeout(() => {
      this.#retryTimer = undefined;
      this.#serve();
    }, retryAfterRefusalMs);
  }

  #tidy(): void {
    this.#tick++;
    if (this.#waiting.size > 0) {
      const allBusy = `No connection came free in ${longestWaitTicks} s. See DATABASE_CONNECTIONS`;
      const isOverdue = ({ sinceTick }: Waiter): boolean =>
        this.#tick - sinceTick > longestWaitTicks;
      this.#waiting.fail(isOverdue, this.connectError ?? new Error(allBusy));
      this.#serve();
    }
    const fewestIdle = this.#lent.transact > 0 ? this.#keptFromOthers("transact") : 0;
    const isStale = (sinceTick = this.#tick): boolean => this.#tick - sinceTick > longestIdleTicks;
    while (this.#idle.length > fewestIdle && isStale(this.#idle[0]?.sinceTick)) {
      void closeLink((this.#idle.shift() as { link: ServerLink }).link);
    }
  }
}
