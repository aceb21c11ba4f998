import type { ChangedRow } from "../log/changed-rows.ts";
import { FilterIndex } from "./filter-index.ts";
import type { RowFilter } from "./row-filter.ts";

let lastMoment = 0;

/** A number greater than every earlier one. It tells which of two things happened first. */
export const nextMoment = (): number => ++lastMoment;

/** Whatever must hear that the answer of a query may have changed. */
export interface QueryFollower {
  onChange(): void;
}

/** One query with one set of parameters, however many follow it. */
export interface FollowedQuery {
  key: string;
  filters: RowFilter[];
  followers: Set<QueryFollower>;
  /** The moment at which a change to one of its rows was last heard of. */
  changedAt: number;
}

/** The queries that one process follows. Its owner passes the log's rows to `notify`. */
export class FollowedQueries {
  readonly #queries = new Map<string, FollowedQuery>();
  readonly #index = new FilterIndex<FollowedQuery>();

  /**
   * Call this before the query runs. Then each commit is either in its answer, or is still to be
   * heard of. `filtersOf` is called only for a key that nothing follows yet.
   */
  follow(follower: QueryFollower, key: string, filtersOf: () => RowFilter[]): FollowedQuery {
    let query = this.#queries.get(key);
    if (!query) {
      query = { key, filters: filtersOf(), followers: new Set(), changedAt: 0 };
      this.#queries.set(key, query);
      this.#index.add(query, query.filters);
    }
    query.followers.add(follower);
    return query;
  }

  unfollow(follower: QueryFollower, query: FollowedQuery): void {
    if (!query.followers.delete(follower) || query.followers.size > 0) return;
    this.#queries.delete(query.key);
    this.#index.remove(query, query.filters);
  }

  notify(rows: ChangedRow[]): void {
    for (const query of this.#index.ownersAffectedBy(rows)) {
      query.changedAt = nextMoment();
      for (const follower of query.followers) follower.onChange();
    }
  }
}
