import type pg from "pg";
import type { EngineLog } from "../engine.ts";
import { hasCode } from "../errors.ts";
import { isAtWork, isGone, type ServerView, surveys, terminateSql } from "./activity.ts";
import { afterWaiting } from "./answer-timer.ts";
import { fromPostgresError, isLoginRefused } from "./errors.ts";
import { asksBriefly, breakLink, type ServerLink } from "./link.ts";
import type { Loan } from "./loan.ts";
import { socketOf } from "./pg-internals.ts";
import type { Pool } from "./pool.ts";

// After a failover, or when a router forgets a connection, a statement can go unanswered for many
// minutes. From here that looks just like a slow statement. So while an answer is late, the server
// is asked on another connection what it is doing, in a *survey*:
//
//   - If two surveys in a row find it not at work on the statement, that connection is silent.
//   - If no survey gets through for long, and nothing else does, all connections are.
//
// Time is counted in ticks, one a second, so a blocked event loop is not taken for silence.

const lateTicks = 3;
const silentTicks = 5;
const unreachableTicks = 8;
/** An outage lasts at least this long, so that whoever polls /healthz sees it. */
const shortestOutageTicks = 3;
/** The server is not at work on a large statement until all of it has arrived. */
const slowestBytesPerTick = 16_000;
const briefMs = 2000;

/** What the ticks have seen of one link. */
interface Signs {
  openedAt: number;
  heardAt: number;
  /** The socket's count when it was last heard. */
  bytesRead: number;
  /** For how many ticks a question has had no answer. */
  quiet: number;
  /** How many surveys in a row have found the server not at work on that question. */
  idleSurveys: number;
}

/** How long a link's open questions may take to reach the server. */
const sendingTicksOf = ({ client, bytesAnswered }: ServerLink): number =>
  Math.floor((socketOf(client).bytesWritten - bytesAnswered) / slowestBytesPerTick);

export class SilenceWatch {
  /** Why the database counts as down, while it does. */
  outage: Error | undefined;
  readonly #pool: Pool;
  readonly #log: EngineLog;
  readonly #signs = new Map<ServerLink, Signs>();
  readonly #timer = setInterval(() => this.#onTick(), 1000).unref();
  /** Closed here, but maybe not on the server, where they would hold locks and fill its limit. */
  #abandoned: ServerLink[] = [];
  #tick = 0;
  #heardAt = 0;
  #failedAt = 0;
  #isSurveying = false;
  /** The tick at which the first survey began that has not been followed by an answer. */
  #askingSince: number | undefined;

  constructor(pool: Pool, log: EngineLog) {
    this.#pool = pool;
    this.#log = log;
    pool.onBroken = (link) => {
      if (!asksBriefly(link)) this.#abandon([link]);
    };
  }

  stop(): void {
    clearInterval(this.#timer);
  }

  /** Runs what takes a live server no time, and fails if the answer takes longer than `ms`. */
  async askBriefly(sqlFor: (loan: Loan) => string, ms = briefMs): Promise<pg.QueryResult> {
    const controller = new AbortController();
    const timedOut = Promise.withResolvers<never>();
    let loan: Loan | undefined;
    const stopTimer = afterWaiting(ms, () => {
      const reason = new Error(`It gave no answer in ${ms / 1000} s`);
      controller.abort(reason);
      if (!loan) return;
      // The idle ones are likely to be silent too, and the next question must not go to one.
      this.#abandon(this.#pool.closeIdle());
      this.#pool.writeOff(loan.link);
      timedOut.reject(reason);
    });

    let sql = "";
    try {
      const borrowed = await this.#pool.borrow("vital", controller.signal);
      loan = borrowed;
      sql = sqlFor(borrowed);
      const answer = borrowed.ask((client) => client.query(sql));
      answer.then(
        () => borrowed.release(),
        (error) => borrowed.release(!hasCode(fromPostgresError(error, sql), "E_DB_QUERY")),
      );
      const result = await Promise.race([answer, timedOut.promise]);
      // A script is answered with a result for each statement.
      return [result].flat().at(-1) as pg.QueryResult;
    } catch (error) {
      throw fromPostgresError(error, sql);
    } finally {
      stopTimer();
    }
  }

  #abandon(links: ServerLink[]): void {
    this.#abandoned = [...this.#abandoned, ...links].slice(-10 * this.#pool.size);
  }

  #readSigns(): void {
    const tick = this.#tick;
    for (const link of this.#signs.keys()) {
      if (link.isClosed) this.#signs.delete(link);
    }
    for (const link of this.#pool.links) {
      if (link.isClosed) continue;
      const { bytesRead } = socketOf(link.client);
      const signs = this.#signs.get(link);
      if (signs?.bytesRead === bytesRead) {
        signs.quiet = link.unanswered > 0 ? signs.quiet + 1 : 0;
        continue;
      }
      this.#heardAt = tick;
      this.#signs.set(link, {
        openedAt: signs?.openedAt ?? tick,
        heardAt: tick,
        bytesRead,
        quiet: 0,
        idleSurveys: 0,
      });
    }
  }

  #late(): [ServerLink, Signs][] {
    return [...this.#signs].filter(([, { quiet }]) => quiet >= lateTicks);
  }

  #onTick(): void {
    this.#tick++;
    this.#readSigns();
    if (this.#isUnreachable()) this.#giveUp();

    const isInDoubt = this.#askingSince !== undefined || this.outage !== undefined;
    if (isInDoubt || this.#late().length > 0 || this.#pool.isSlowToConnect) void this.#survey();
    else if (this.#abandoned.length > 0) void this.#clearUpAlone();
  }

  #isUnreachable(): boolean {
    const since = Math.max(this.#askingSince ?? this.#tick, this.#heardAt);
    if (this.#tick - since < unreachableTicks) return false;
    // A server that turns a login away is there, and may well be at work on the open connections.
    const { connectError, isSlowToConnect } = this.#pool;
    const cannotConnect = isSlowToConnect || (!!connectError && !isLoginRefused(connectError));
    return cannotConnect || this.#late().some(([link]) => asksBriefly(link));
  }

  #giveUp(): void {
    this.#askingSince = this.#tick;
    const reason = new Error("It has stopped answering");
    // A pooler whose connections all wait for a migration's locks gives no answer either.
    const isSpared = ({ purpose, backend }: ServerLink): boolean =>
      purpose === "migrate" && !backend;
    const lost = [...this.#signs.keys()].filter((link) => !isSpared(link));
    this.#pool.setOutage(reason);
    this.#end(lost, reason, "Postgres has stopped answering, on old connections and on new ones.");
  }

  async #survey(): Promise<void> {
    if (this.#isSurveying) return;
    this.#isSurveying = true;
    this.#askingSince ??= this.#tick;
    const late = this.#late();
    try {
      const view = await this.#view();
      this.#noteAnswer();
      this.#judge(late, view);
      await this.#clearUp();
    } catch {
      // The next tick asks again, and `#askingSince` counts how long that has gone on.
    }
    this.#isSurveying = false;
  }

  /** A server may keep its processes to itself. That too is an answer, and gives undefined. */
  async #view(): Promise<ServerView | undefined> {
    for (const { script, isComplete } of surveys) {
      try {
        return { processes: (await this.askBriefly(() => script)).rows, isComplete };
      } catch (error) {
        if (!hasCode(error, "E_DB_QUERY")) throw error;
      }
    }
    return undefined;
  }

  #noteAnswer(): void {
    this.#askingSince = undefined;
    this.#pool.setOutage(undefined);
    const isOver = this.#tick - this.#failedAt >= shortestOutageTicks && this.#suspects() === 0;
    if (!this.outage || !isOver) return;
    this.outage = undefined;
    this.#log.info("Postgres is answering again.");
  }

  #suspects(): number {
    return this.#late().filter(([, { idleSurveys }]) => idleSurveys > 0).length;
  }

  #judge(late: [ServerLink, Signs][], view: ServerView | undefined): void {
    const silent = late.filter(([link, signs]) => {
      if (link.isClosed || socketOf(link.client).bytesRead !== signs.bytesRead) return false;
      signs.idleSurveys = isAtWork(link, view) ? 0 : signs.idleSurveys + 1;
      const mayBeSending = signs.quiet < lateTicks + sendingTicksOf(link) && !isGone(link, view);
      return signs.idleSurveys >= 2 && signs.quiet >= silentTicks && !mayBeSending;
    });
    if (silent.length === 0) return;

    const lost = new Set([...silent.map(([link]) => link), ...this.#lostWith(silent, view)]);
    this.#abandon(this.#pool.closeIdle());
    const reason = new Error("The connection went silent, as after a failover");
    this.#end([...lost], reason, "Connections to Postgres have gone silent, as after a failover.");
  }

  /**
   * If no connection of their age has been heard since some went silent, the way to the server was
   * lost for all. The server may be at work for some of them, but its answer would never come.
   */
  #lostWith(silent: [ServerLink, Signs][], view: ServerView | undefined): ServerLink[] {
    const silentSince = this.#tick + 1 - Math.min(...silent.map(([, { quiet }]) => quiet));
    const soundAt = Math.max(...silent.map(([, { heardAt }]) => heardAt));
    const isProven = silent.some(([link]) => asksBriefly(link));
    const oldestFirst = [...this.#signs];
    const oldestSilent = oldestFirst.findIndex(([link]) => silent.some(([it]) => it === link));

    const isLost = ([link, signs]: [ServerLink, Signs], place: number): boolean => {
      // Any silent link is proof enough against one that was only spared for its size.
      const isLarge = signs.quiet > 0 && lateTicks + sendingTicksOf(link) > silentTicks;
      if (!isProven && !(isLarge && !isAtWork(link, view))) return false;
      // A younger connection may have been opened since the silence began, and proves nothing.
      const peers = oldestFirst.filter(
        ([, { openedAt }], other) => other <= Math.max(place, oldestSilent) || openedAt < soundAt,
      );
      return peers.every(([, { heardAt }]) => heardAt <= silentSince);
    };
    return oldestFirst.filter(isLost).map(([link]) => link);
  }

  #end(links: ServerLink[], reason: Error, whatHappened: string): void {
    if (!this.outage) {
      this.#log.error(
        `${whatHappened} The work in flight has failed, and new connections are being tried.`,
      );
    }
    this.outage = reason;
    this.#failedAt = this.#tick;
    for (const link of links) breakLink(link, reason);
    this.#abandon(links);
  }

  /** Unlike a survey's, its failure is no sign of silence: the server may just be down. */
  async #clearUpAlone(): Promise<void> {
    if (this.#isSurveying) return;
    this.#isSurveying = true;
    await this.#clearUp();
    this.#isSurveying = false;
  }

  async #clearUp(): Promise<void> {
    const abandoned = this.#abandoned;
    if (abandoned.length === 0) return;
    try {
      await this.askBriefly(() => terminateSql(abandoned));
    } catch (error) {
      // Only a refusal is final.
      if (!hasCode(error, "E_DB_QUERY")) return;
    }
    this.#abandoned = this.#abandoned.filter((link) => !abandoned.includes(link));
  }
}
