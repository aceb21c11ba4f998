// Keeps the viewers of one live view up to date. They are all one audience, until a render turns
// out to be personal. Then there is an audience for each identity, until a render turns out not to
// be.

import { hasCode } from "../../db/engines/errors.ts";
import { nextMoment } from "../../db/following/followed-queries.ts";
import { isRefusal } from "../../web/response/refusal.ts";
import { Audience, type AudienceOwner } from "./audience.ts";
import { definitionOf } from "./definitions.ts";
import { followingLine } from "./explain-following.ts";
import { renderUpdate, type ViewServices } from "./render-update.ts";
import type { Turn } from "./scheduler.ts";
import type { Ticket } from "./ticket.ts";
import { Update } from "./update.ts";
import type { Viewer } from "./viewer.ts";

/**
 * How many of a view's audiences the scheduler has at once. Renders that wait for one thing, such
 * as another server, all go on in the same turn of the event loop, so there must be few.
 */
const mostScheduled = 4;
/** Renders that took longer go in a lane of their own, so that other props do not wait for them. */
const slowLaneMs = 100;

const firstRetryMs = 500;
const longestRetryMs = 30_000;

/** The key of the audience of a view that is not personal. No `identityKey` is empty. */
const everyone = "";

/** One name with one set of props, and everyone in this process who is looking at it. */
export class SharedView implements AudienceOwner {
  readonly ticket: Ticket;
  /** By `identityKey`, or else only {@link everyone}. */
  readonly audiences = new Map<string, Audience>();
  readonly followed: ViewServices["followed"];
  readonly #services: ViewServices;
  readonly #refreshTimer: NodeJS.Timeout | undefined;
  #isPersonal = false;
  /** The audiences that the scheduler has, and those that wait for a place among them. */
  readonly #scheduled = new Set<Audience>();
  readonly #waiting = new Set<Audience>();
  /** Personal renders often come out alike, and then share the work of sending them. */
  #lastUpdate: Update | undefined;
  /** The audiences whose last render failed. */
  readonly #failed = new Set<Audience>();
  #retries = 0;
  #retryTimer: NodeJS.Timeout | undefined;
  #lastExplained: string | undefined;

  constructor(services: ViewServices, ticket: Ticket) {
    this.ticket = ticket;
    this.followed = services.followed;
    this.#services = services;

    const refreshSeconds = definitionOf(services.sys, ticket.name)?.refreshSeconds;
    if (refreshSeconds === undefined) return;
    const wakeAll = (): void => {
      for (const audience of this.audiences.values()) audience.wake();
    };
    this.#refreshTimer = setInterval(wakeAll, refreshSeconds * 1000).unref();
  }

  #keyOf(viewer: Viewer): string {
    return this.#isPersonal ? viewer.identityKey : everyone;
  }

  /** Puts a viewer in its audience, which is to render something no older than a moment. */
  add(viewer: Viewer, dueAt = viewer.freshAt): void {
    const key = this.#keyOf(viewer);
    const audience = this.audiences.get(key) ?? new Audience(this);
    this.audiences.set(key, audience);
    audience.viewers.add(viewer);
    audience.wake(dueAt);
  }

  /** Returns whether that was the last viewer, and so the view has closed. */
  remove(viewer: Viewer): boolean {
    const key = this.#keyOf(viewer);
    const audience = this.audiences.get(key);
    audience?.viewers.delete(viewer);
    if (audience?.viewers.size === 0) {
      this.audiences.delete(key);
      this.#close(audience);
    }
    if (this.audiences.size > 0) return false;
    clearInterval(this.#refreshTimer);
    clearTimeout(this.#retryTimer);
    return true;
  }

  #close(audience: Audience): void {
    audience.close();
    this.#failed.delete(audience);
  }

  schedule(audience: Audience): void {
    if (audience.isClosed) return;
    if (this.#scheduled.size >= mostScheduled) {
      this.#waiting.add(audience);
      return;
    }
    this.#scheduled.add(audience);
    const speed = audience.renderMs > slowLaneMs ? "slow" : "quick";
    this.#services.scheduler.add(`${speed} ${this.ticket.name}`, audience);
  }

  release(audience: Audience): void {
    this.#waiting.delete(audience);
    if (!this.#scheduled.delete(audience)) return;
    const [next] = this.#waiting;
    if (!next) return;
    this.#waiting.delete(next);
    this.schedule(next);
  }

  /** Leaves an audience only the viewers of one identity. The others need renders of their own. */
  #split(audience: Audience, identityKey: string, dueAt: number): void {
    this.#isPersonal = true;
    this.audiences.clear();
    for (const viewer of audience.viewers) {
      if (viewer.identityKey === identityKey) continue;
      audience.viewers.delete(viewer);
      this.add(viewer, Math.max(dueAt, viewer.freshAt));
    }
    if (audience.viewers.size > 0) this.audiences.set(identityKey, audience);
    else this.#close(audience);
  }

  /** Gives an audience all the viewers. */
  #merge(audience: Audience): void {
    this.#isPersonal = false;
    for (const other of this.audiences.values()) {
      if (other === audience) continue;
      for (const viewer of other.viewers) {
        // The other's render may have read later than it was due, and later than this one.
        viewer.freshAt = Math.max(viewer.freshAt, other.deliveredAt);
        audience.viewers.add(viewer);
      }
      this.#close(other);
    }
    this.audiences.clear();
    this.audiences.set(everyone, audience);
  }

  async refresh(audience: Audience, turn: Turn): Promise<number> {
    const { dueAt } = audience;
    const first = audience.viewers.values().next().value as Viewer;
    const startedAt = performance.now();
    try {
      const rendered = await renderUpdate(this.#services, this.ticket, audience, first, turn);
      const renderMs = performance.now() - startedAt;
      if (audience.isClosed) return 0;

      if (!rendered) {
        this.#end(audience, ({ identityKey }) => identityKey === first.identityKey);
        return 0;
      }
      if (rendered.personal && !this.#isPersonal) this.#split(audience, first.identityKey, dueAt);
      if (rendered.output === undefined) {
        // It may have failed for want of a row that is now hidden, and that the page still shows.
        const isRuled = audience.viewers.values().some((viewer) => viewer.isRuled);
        if (isRuled && !hasCode(rendered.error, "E_DB_UNAVAILABLE", "E_DB_BUSY")) {
          await this.#deliver(audience, "", dueAt, turn);
        }
        if (!isRefusal(rendered.error)) throw rendered.error;
        this.#end(audience, ({ freshAt }) => freshAt <= dueAt);
        return renderMs;
      }
      if (!rendered.personal && this.#isPersonal) this.#merge(audience);
      if (rendered.isRuled) this.#noteRuled(audience);

      this.#failed.delete(audience);
      if (this.#failed.size === 0) this.#retries = 0;
      if (this.#services.sys.config.DEBUG_REQUESTS) this.#explain(audience);
      await this.#deliver(audience, rendered.output, dueAt, turn);
      return renderMs;
    } catch (error) {
      this.#retryLater(audience, error);
      return performance.now() - startedAt;
    }
  }

  /** Tells each page whose own render read under no rule, since its ticket does not say so. */
  #noteRuled({ viewers }: Audience): void {
    for (const viewer of viewers) {
      if (!viewer.isRuled)
        this.#services.outbox.send(viewer.socket, { id: viewer.id, ruled: true });
      viewer.isRuled = true;
    }
  }

  async #deliver(audience: Audience, output: string, dueAt: number, turn: Turn): Promise<void> {
    const update = this.#lastUpdate?.output === output ? this.#lastUpdate : new Update(output);
    this.#lastUpdate = update;
    audience.deliveredAt = nextMoment();
    let left = audience.viewers.size;
    for (const viewer of audience.viewers) {
      // It came during the render, with a page that may be newer.
      if (viewer.freshAt > dueAt) {
        audience.wake(viewer.freshAt);
      } else {
        viewer.freshAt = dueAt;
        update.sendTo(viewer, this.#services.outbox);
      }
      left -= 1;
      const pause = left > 0 && turn.pause();
      if (pause) await pause;
    }
  }

  /** Ends the view for some of an audience. The rest are still owed a render. */
  #end(audience: Audience, isEnded: (viewer: Viewer) => boolean): void {
    for (const viewer of [...audience.viewers].filter(isEnded)) {
      const ruled = viewer.isRuled || undefined;
      this.#services.outbox.send(viewer.socket, { id: viewer.id, ended: true, ruled });
      viewer.leave();
    }
    if (!audience.isClosed) audience.wake();
  }

  /** Has an audience whose render failed render again. */
  #retryLater(audience: Audience, err: unknown): void {
    if (audience.isClosed) return;
    this.#failed.add(audience);
    if (this.#retryTimer) return;

    const view = this.ticket.name;
    this.#services.sys.log.error(
      { err, view },
      "A live view could not be rendered; will try again",
    );
    const waitMs = Math.min(longestRetryMs, firstRetryMs * 2 ** this.#retries);
    this.#retries += 1;
    this.#retryTimer = setTimeout(() => {
      this.#retryTimer = undefined;
      for (const failed of this.#failed) failed.wake();
    }, waitMs).unref();
  }

  #explain(audience: Audience): void {
    const line = followingLine(this.ticket.name, audience.queries);
    if (line !== this.#lastExplained) this.#services.sys.log.info(line);
    this.#lastExplained = line;
  }
}
