import type { MaybePromise } from "../../schema/maybe-promise.ts";
import type { Connection } from "../engines/engine.ts";
import type { Statement } from "../engines/statement.ts";
import { cachedBySql } from "../engines/statement-cache.ts";
import type { ReadLimits } from "../store/access.ts";
import { type Database, type ReadTracker, readerOf, type Store } from "../store/store.ts";
import {
  FollowedQueries,
  type FollowedQuery,
  nextMoment,
  type QueryFollower,
  type QueryInputs,
} from "./followed-queries.ts";
import { learnFunctions } from "./function-kinds.ts";
import { keyOfValue, type RowFilter, rowFilter, wholeTable } from "./row-filter.ts";
import { copyOfRows, type SharedAnswer, SharedAnswers } from "./shared-answers.ts";
import { inputsOf } from "./statement-filters.ts";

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

/** Stands for a statement's SQL in a key, which is then far quicker to look up. */
const numberOfSql = cachedBySql(nextMoment);

const keyOfStatement = ({ sql, params }: Statement): string =>
  `${numberOfSql(sql)} ${params.map(keyOfParam).join()}`;

const filterOfDocs = (table: string, id: string | undefined): RowFilter =>
  id === undefined ? wholeTable(table) : rowFilter(table, [["id", new Set([keyOfValue(id)])]]);

/** The rows that a query finds in the past are not the ones that the log's changes are to. */
function inputsInPast(database: Database, statements: Statement[]): QueryInputs {
  const inputs = statements.map((statement) => inputsOf(database, statement));
  return {
    filters: inputs.flatMap(({ filters }) => filters).map(({ table }) => wholeTable(table)),
    mayVary: inputs.some(({ mayVary }) => mayVary),
    readsPast: true,
  };
}

/** The selects of the readable rows, by table. */
const selectsOf = (limits: ReadLimits | undefined): Map<string, Statement> =>
  new Map(Array.from(limits?.byDoc ?? [], ([{ name }, { select }]) => [name, select]));

/** What one render reads. It follows each query, and shares the answers with other renders. */
export class RenderReads implements ReadTracker {
  readonly #queries = new Set<FollowedQuery>();
  readonly #setting: ReadSetting;
  /** The answers that it had from other renders. */
  readonly #reused = new Map<SharedAnswer, FollowedQuery>();
  /** Whether it has read anything from the database itself. */
  #hasReadAnew = false;
  /** From then on a shared answer could lack its own write. */
  #hasWritten = false;
  #isOver = false;

  constructor(setting: ReadSetting) {
    this.#setting = setting;
  }

  #follow(key: string, inputs: () => QueryInputs): FollowedQuery {
    return this.#setting.followed.follow(this.#setting.follower, key, inputs);
  }

  /** Follows one document, without counting that as read. */
  followUnread(table: string, id: string): FollowedQuery {
    const inputs = (): QueryInputs => ({ filters: [filterOfDocs(table, id)], mayVary: false });
    return this.#follow(`document ${table} ${id}`, inputs);
  }

  noteLogRead(table: string, id?: string): void {
    if (this.#isOver) return;
    this.#hasReadAnew = true;
    const inputs = { filters: [filterOfDocs(table, id)], mayVary: false, readsPast: true };
    this.#queries.add(this.#follow(`log ${JSON.stringify([table, id])}`, () => inputs));
  }

  noteWrite(): void {
    this.#hasWritten = true;
  }

  connectionFor(store: Store, statement: Statement, limits?: ReadLimits): Connection {
    const { database, scope, past } = store;
    const connection = readerOf(store);
    if (this.#isOver) return connection;

    const ofRules = Array.from(limits?.byDoc.values() ?? [], ({ select }) => select);
    const statements = [statement, ...ofRules];
    const key = statements.map(keyOfStatement).join(" & ");
    const query = past
      ? this.#follow(`past ${key}`, () => inputsInPast(database, statements))
      : this.#follow(key, () => inputsOf(database, statement, selectsOf(limits)));
    this.#queries.add(query);
    if (past || scope || query.mayVary || this.#hasWritten) {
      this.#hasReadAnew = true;
      return connection;
    }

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
    if (found) this.#reused.set(found, query);
    this.#hasReadAnew ||= !found;
    const answer = found ?? answers.read(query, form, run);
    waitFor(answer.rows);
    return copyOfRows(answer);
  }

  /** Whether all that it read had been answered before a moment. */
  isAllFromBefore(moment: number): boolean {
    return !this.#hasReadAnew && this.#reused.keys().every(({ answeredAt }) => answeredAt < moment);
  }

  /** Whether an answer that it reused is now known to have been changed. */
  get reusedOutdated(): boolean {
    return this.#reused.entries().some(([answer, query]) => query.changedAt > answer.readAt);
  }

  /** Returns the queries that it made. What the render left running is not followed from now on. */
  end(): Set<FollowedQuery> {
    this.#isOver = true;
    return new Set(this.#queries);
  }
}

/** For finding out what a render would follow. Nothing hears of changes, and nothing is reused. */
export async function unsharedReads(database: Database): Promise<RenderReads> {
  await learnFunctions(database);
  return new RenderReads({
    followed: new FollowedQueries(),
    follower: { onChange() {} },
    answers: new SharedAnswers(),
    freshAfter: Infinity,
    waitFor() {},
  });
}
