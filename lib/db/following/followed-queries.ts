import { changedRowsCaughtUp, followChangedRows } from "../log/changed-rows.ts";
import { followRewrites } from "../log/rewritten.ts";
import { busCaughtUp } from "../store/bus.ts";
import { type HasStore, storeOf } from "../store/store.ts";
import { FilterIndex } from "./filter-index.ts";
import { learnFunctions } from "./function-kinds.ts";
import type { StatementInputs } from "./statement-filters.ts";

let lastMoment = 0;

/** A number greater than every earlier one. It tells which of two things happened first. */
export const nextMoment = (): number => ++lastMoment;

/** Whatever must hear that the answer of a query may have changed. */
export interface QueryFollower {
  onChange(): void;
}

export interface QueryInputs extends StatementInputs {
  /** Whether it reads history, which erasing and pruning change. */
  readsPast?: boolean;
}

/** One query with one set of parameters, however many follow it. */
export interface FollowedQuery extends QueryInputs {
  key: string;
  followers: Set<QueryFollower>;
  /** The moment at which a change to one of its rows was last heard of. */
  changedAt: number;
}

function tellFollowers(queries: Iterable<FollowedQuery>): void {
  for (const query of queries) {
    query.changedAt = nextMoment();
    for (const follower of query.followers) follower.onChange();
  }
}

/** The queries that one process follows. */
export class FollowedQueries {
  readonly #queries = new Map<string, FollowedQuery>();
  readonly #index = new FilterIndex<FollowedQuery>();
  readonly #ofPast = new Set<FollowedQuery>();

  /** All that was committed before this moment has been heard of, in the log and on the bus. */
  heardAt = 0;

  /** Resolves once all that was committed before the call has been heard of. */
  async catchUp(ctx: HasStore): Promise<void> {
    const askedAt = nextMoment();
    await Promise.all([changedRowsCaughtUp(ctx), busCaughtUp(ctx)]);
    this.heardAt = Math.max(this.heardAt, askedAt);
  }

  /** Starts to hear of commits. Returns a function that stops. */
  async listen(ctx: HasStore): Promise<() => void> {
    await learnFunctions(storeOf(ctx).database);
    const stopRows = await followChangedRows(ctx, (rows) =>
      tellFollowers(this.#index.ownersAffectedBy(rows)),
    );
    try {
      const stopRewrites = await followRewrites(ctx, () => tellFollowers(this.#ofPast));
      return () => {
        stopRows();
        stopRewrites();
      };
    } catch (error) {
      stopRows();
      throw error;
    }
  }

  /**
   * Call this before the query runs. Then each commit is either in its answer, or is still to be
   * heard of. `inputs` is called only for a key that nothing follows yet.
   */
  follow(follower: QueryFollower, key: string, inputs: () => QueryInputs): FollowedQuery {
    let query = this.#queries.get(key);
    if (!query) {
      query = { ...inputs(), key, followers: new Set(), changedAt: 0 };
      this.#queries.set(key, query);
      this.#index.add(query, query.filters);
      if (query.readsPast) this.#ofPast.add(query);
    }
    query.followers.add(follower);
    return query;
  }

  /** Tells the followers of something that is not in the log that it has changed. */
  announce(key: string): void {
    const query = this.#queries.get(key);
    if (query) tellFollowers([query]);
  }

  unfollow(follower: QueryFollower, query: FollowedQuery): void {
    if (!query.followers.delete(follower) || query.followers.size > 0) return;
    this.#queries.delete(query.key);
    this.#index.remove(query, query.filters);
    this.#ofPast.delete(query);
  }
}
