import {
  type FollowedQueries,
  type FollowedQuery,
  nextMoment,
  type QueryFollower,
} from "../../db/following/followed-queries.ts";
import { longestRestMs, type Schedulable, type Turn } from "./scheduler.ts";
import type { Viewer } from "./viewer.ts";

/** From the start of one render to the start of the next. It allows 40 updates a second. */
const shortestGapMs = 25;

/** What an audience needs of its view. */
export interface AudienceOwner {
  followed: FollowedQueries;
  schedule(audience: Audience): void;
  /** Says that an audience which was scheduled has had its turn. */
  release(audience: Audience): void;
  /** Must not throw. Resolves to the time that it spent on rendering, in ms. */
  refresh(audience: Audience, turn: Turn): Promise<number>;
}

/**
 * The viewers whom one render serves, and the queries that it made. After a quiet spell it renders
 * at once. In a burst it renders once more, for all that happened during the last render.
 */
export class Audience implements QueryFollower, Schedulable {
  readonly viewers = new Set<Viewer>();
  queries: ReadonlySet<FollowedQuery> = new Set();
  /** The moment of the latest reason to render. */
  dueAt = 0;
  /** The moment at which its viewers were last sent a render. */
  deliveredAt = 0;
  /** How long its last render took, waiting included. */
  renderMs = 0;
  isClosed = false;
  readonly #owner: AudienceOwner;
  #isDue = false;
  /** Whether it is resting, queued or rendering. */
  #isBusy = false;
  #restsUntil = 0;

  constructor(owner: AudienceOwner) {
    this.#owner = owner;
  }

  onChange(): void {
    this.wake();
  }

  /** Asks for a render that sees all that happened before a moment. */
  wake(moment = nextMoment()): void {
    this.dueAt = Math.max(this.dueAt, moment);
    this.#isDue = true;
    if (!this.#isBusy) this.#plan();
  }

  #plan(): void {
    this.#isBusy = true;
    const restMs = this.#restsUntil - performance.now();
    if (restMs > 0) setTimeout(() => this.#owner.schedule(this), restMs).unref();
    else this.#owner.schedule(this);
  }

  async run(turn: Turn): Promise<void> {
    if (this.isClosed) return;
    this.#isDue = false;
    const startedAt = performance.now();
    this.renderMs = await this.#owner.refresh(this, turn);
    this.#owner.release(this);

    // It rests for as long as it rendered, so a slow view on a busy table takes at most half of the
    // process's time.
    const restedAt = performance.now() + Math.min(this.renderMs, longestRestMs);
    this.#restsUntil = Math.max(startedAt + shortestGapMs, restedAt);
    this.#isBusy = false;
    if (this.#isDue) this.#plan();
  }

  /** Goes on following only `kept`, of its earlier queries and of those that it has `added`. */
  followOnly(kept: ReadonlySet<FollowedQuery>, added: Iterable<FollowedQuery> = []): void {
    const earlier = this.queries;
    this.queries = this.isClosed ? new Set() : kept;
    for (const query of [...earlier, ...added]) {
      if (!this.queries.has(query)) this.#owner.followed.unfollow(this, query);
    }
  }

  close(): void {
    this.isClosed = true;
    this.viewers.clear();
    this.#owner.release(this);
    this.followOnly(new Set());
  }
}
