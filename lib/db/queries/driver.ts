import { getTableColumns, type Query, TransactionRollbackError } from "drizzle-orm";
import { SQLiteTable } from "drizzle-orm/sqlite-core";
import { BothyError } from "../../schema/error.ts";
import type { MaybePromise } from "../../schema/maybe-promise.ts";
import type { Statement } from "../engines/statement.ts";
import { cachedBySql } from "../engines/statement-cache.ts";
import { openScope } from "../store/scope.ts";
import { effectOfStatement } from "../store/statement-effect.ts";
import {
  type Db,
  type HasStore,
  type ReadTracker,
  type StatementRunner,
  type Store,
  storeOf,
} from "../store/store.ts";
import {
  DrizzleDatabase,
  DrizzleSession,
  type ExecuteMethod,
  newSelectBuilder,
  type SelectedFields,
} from "./drizzle-internals.ts";
import { warnOfMissingValue } from "./missing-values.ts";
import { PreparedQuery, type StatementSender } from "./prepared-query.ts";
import { CachedSelect } from "./select-cache.ts";
import { sendRead, sendWrite } from "./send-statement.ts";
import { sqlBuilder } from "./sql-builder.ts";

// This is `ctx.db`. Drizzle's SQLite builders serve both engines, and this driver takes what they
// build to the ctx's store.

const effectOf = cachedBySql(effectOfStatement);

class Driver extends DrizzleSession implements StatementSender {
  readonly dialect = sqlBuilder;
  readonly store: Store;
  readonly actor: string | undefined;

  constructor(store: Store, actor: string | undefined) {
    super();
    this.store = store;
    this.actor = actor;
  }

  send<T>(statement: Statement, runner: StatementRunner<T>): MaybePromise<T> {
    const { store, actor } = this;
    const effect = effectOf(statement.sql);
    if (effect === "read") return sendRead(store, statement, runner);
    if (effect !== "control") return sendWrite(store, statement, runner, { actor, effect });
    const message = `ctx.db cannot run "${statement.sql}". For a transaction, use transact.`;
    throw new BothyError("E_DB_QUERY", message);
  }

  warnOfMissing(sql: string, place: string, value: unknown): void {
    warnOfMissingValue(this.store.database, sql, place, value);
  }

  prepareQuery(query: Query, selected: SelectedFields | undefined, method: ExecuteMethod) {
    return new PreparedQuery(this, query, selected, method);
  }

  /** `db.transaction(fn)`, which is `transact` under Drizzle's name. */
  transaction(fn: (db: Db) => Promise<unknown>): Promise<unknown> {
    const rollback = (): never => {
      throw new TransactionRollbackError();
    };
    return openScope(this.store, { actor: this.actor }, (store) =>
      fn(Object.assign(dbFor(store), { rollback })),
    );
  }
}

/** Drizzle's `db`, except that a select from a table goes through the select cache. */
class CachingDb extends DrizzleDatabase<Driver> {
  select(fields?: object): { from(source: SQLiteTable): unknown } {
    const { session } = this;
    return {
      from(source) {
        if (!(source instanceof SQLiteTable)) return newSelectBuilder(session, fields).from(source);
        return new CachedSelect({
          table: source,
          fields: fields ?? getTableColumns(source),
          isPartialSelect: fields !== undefined,
          session,
          dialect: sqlBuilder,
        });
      },
    };
  }
}

/** Drizzle on a store. `actor` is the user whom the log names for writes outside a `transact`. */
export const dbFor = (store: Store, actor?: string): Db =>
  new CachingDb("async", sqlBuilder, new Driver(store, actor)) as unknown as Db;

/** Keys to lay over a ctx, so that `reads` is told of each read. */
export function trackReads(ctx: HasStore, reads: ReadTracker): { db: Db; store: Store } {
  const store = { ...storeOf(ctx), reads };
  return { db: dbFor(store), store };
}
