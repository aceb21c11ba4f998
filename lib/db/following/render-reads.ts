import type { MaybePromise } from "../../schema/maybe-promise.ts";
import type { Connection } from "../engines/engine.ts";
import type { Statement } from "../engines/statement.ts";
import { type ReadTracker, readerOf, type Store } from "../store/store.ts";
import {
  FollowedQueries,
  type FollowedQuery,
  nextMoment,
  type QueryFollower,
} from "./followed-queries.ts";
import { keyOfValue, type RowFilter, rowFilter, wholeTable } from "./row-filter.ts";
import { copyOfRows, type SharedAnswer, SharedAnswers } from "./shared-answers.ts";
import { filtersOf, tablesNamedIn } from "./statement-filters.ts";

export interface ReadSetting {
  followed: FollowedQueries;
  follower: QueryFollower;
  answers: SharedAnswers;
  /** Only an answer that was read after this moment is reused. */
  freshAfter: number;
  /** Is given each answer, since it may be a promise that has to wait for the database. */
  waitFor(answer: unknown): unknown;
}

function keyOfParam(value: unknown): string {
  if (typeof value === "string") return `${value.length}:${value}`;
  // Bytes and lists are rare, so they are never taken for the same.
  if (typeof value === "object" && value !== null) return `object ${nextMoment()}`;
  return `${typeof value} ${Object.is(value, -0) ? "-0" : String(value)}`;
}

const keyOfStatement = ({ sql, params }: Statement): string =>
  `${sql}\0${params.map(keyOfParam).join()}`;

/** What one render reads. It follows each query, and shares the answers with other renders. */
export class RenderReads implements ReadTracker {
  readonly #queries = new Set<FollowedQuery>();
  readonly #setting: ReadSetting;
  /** The answers that it had from other renders. */
  readonly #reused = new Map<FollowedQuery, SharedAnswer>();
  #isOver = false;

  constructor(setting: ReadSetting) {
    this.#setting = setting;
  }

  #follow(key: string, filters: () => RowFilter[]): FollowedQuery {
    return this.#setting.followed.follow(this.#setting.follower, key, filters);
  }

  /** Follows one document or a whole table, without counting that as read. */
  followUnread(table: string, id?: string): FollowedQuery {
    if (id === undefined) return this.#follow(`table ${table}`, () => [wholeTable(table)]);
    const filters = (): RowFilter[] => [rowFilter(table, [["id", new Set([keyOfValue(id)])]])];
    return this.#follow(`document ${table} ${id}`, filters);
  }

  noteLogRead(table: string, id?: string): void {
    if (!this.#isOver) this.#queries.add(this.followUnread(table, id));
  }

  connectionFor(store: Store, statement: Statement): Connection {
    const { database, scope, past } = store;
    const connection = readerOf(store);
    if (this.#isOver) return connection;

    // The rows that a query finds in the past are not the ones that the log's changes are to.
    const query = past
      ? this.#follow(`past ${statement.sql}`, () => tablesNamedIn(database, statement.sql))
      : this.#follow(keyOfStatement(statement), () => filtersOf(database, statement));
    this.#queries.add(query);
    if (past || scope) return connection;

    return {
      all: (sql, params, wide) =>
        this.#share(query, `all ${wide}`, () => connection.all(sql, params, wide)) as never,
      values: (sql, params, wide) =>
        this.#share(query, `values ${wide}`, () => connection.values(sql, params, wide)) as never,
      run: (sql, params) => connection.run(sql, params),
    };
  }

  #share(query: FollowedQuery, form: string, run: () => MaybePromise<object[]>): unknown {
    const { answers, freshAfter, waitFor } = this.#setting;
    const found = answers.find(query, form, freshAfter);
    if (found && !this.#reused.has(query)) this.#reused.set(query, found);
    const answer = found ?? answers.read(query, form, run);
    waitFor(answer.rows);
    return copyOfRows(answer);
  }

  /** Whether it put an answer from an earlier render beside the answer to another query. */
  get mixesMoments(): boolean {
    return this.#reused.size > 0 && this.#queries.size > 1;
  }

  /** Whether an answer that it reused is now known to have been changed. */
  get reusedOutdated(): boolean {
    return this.#reused.entries().some(([query, answer]) => query.changedAt > answer.readAt);
  }

  /** Returns the queries that it made. What the render left running is not followed from now on. */
  end(): Set<FollowedQuery> {
    this.#isOver = true;
    return new Set(this.#queries);
  }
}

/** For finding out what a render would follow. Nothing hears of changes, and nothing is reused. */
export const unsharedReads = (): RenderReads =>
  new RenderReads({
    followed: new FollowedQueries(),
    follower: { onChange() {} },
    answers: new SharedAnswers(),
    freshAfter: Infinity,
    waitFor() {},
  });
