import {
  Column,
  fillPlaceholders,
  is,
  type Query,
  SQL,
  sql,
  TransactionRollbackError,
} from "drizzle-orm";
import {
  BaseSQLiteDatabase,
  SQLiteAsyncDialect,
  SQLiteSelectBase,
  SQLiteSelectBuilder,
  type SQLiteSelectConfig,
  SQLiteTable,
} from "drizzle-orm/sqlite-core";
import { BothyError } from "../../schema/error.ts";
import { andThen, type MaybePromise } from "../../schema/maybe-promise.ts";
import type { Connection } from "../engines/engine.ts";
import { keywordsOf } from "../engines/sql-text.ts";
import type { Statement } from "../engines/statement.ts";
import { cachedBySql } from "../engines/statement-cache.ts";
import { openScope, perform } from "../store/commit.ts";
import type { HasStore } from "../store/sql.ts";
import { type Db, readDocs, type Store, storeOf } from "../store/store.ts";
import { type RowReader, rowReader, type Selected } from "./row-mapper.ts";
import { findShape, type Shapes } from "./select-cache.ts";

// Drizzle's SQLite builders serve both engines. This file is their driver: it stands in for a Drizzle session, whose
// inner workings are not in Drizzle's published types.

type Method = "run" | "all" | "get";
type Placeholders = Record<string, unknown>;

/** What SQL alone says of a statement. */
const classify = cachedBySql((text): "read" | "write" | "control" => {
  const words = keywordsOf(text).replace(/^[\s(]+/, "");
  if (/^(begin|start|commit|end|rollback|abort|savepoint|release)\b/i.test(words)) return "control";
  const reads = /^(select|with|values|explain|show)\b/i.test(words);
  return reads && !/\b(insert|update|delete|into)\b/i.test(words) ? "read" : "write";
});

/** A value that went into `sql` with no column beside it is stored the way a field of its type would be. */
const toParam = (value: unknown): unknown =>
  typeof value === "boolean" || value instanceof Date ? Number(value) : (value ?? null);

class Prepared {
  /** Set by Drizzle after it has asked for the query. */
  joinsNotNullableMap: Record<string, boolean> | undefined;
  reader: RowReader | undefined;
  readonly session: DrizzleSession;
  readonly query: Query;
  readonly selected: Selected | undefined;
  readonly method: Method;

  constructor(
    session: DrizzleSession,
    query: Query,
    selected: Selected | undefined,
    method: Method,
  ) {
    this.session = session;
    this.query = query;
    this.selected = selected;
    this.method = method;
  }

  send<T>(
    values: Placeholders | undefined,
    run: (connection: Connection, statement: Statement) => MaybePromise<T>,
  ) {
    const { sql: text, params } = this.query;
    return this.session.send(
      { sql: text, params: fillPlaceholders(params, values ?? {}).map(toParam) },
      run,
    );
  }

  getQuery(): Query {
    return this.query;
  }

  execute(values?: Placeholders): Promise<unknown> {
    return this[this.method](values);
  }

  async run(values?: Placeholders): Promise<{ changes: number }> {
    return {
      changes: await this.send(values, (connection, { sql, params }) =>
        connection.run(sql, params),
      ),
    };
  }

  async all(values?: Placeholders): Promise<unknown[]> {
    if (!this.selected)
      return this.send(values, (connection, { sql, params }) => connection.all(sql, params));
    this.reader ??= rowReader(this.selected, this.joinsNotNullableMap);
    return this.send(values, readWith(this.reader));
  }

  async get(values?: Placeholders): Promise<unknown> {
    return (await this.all(values))[0];
  }

  async values(values?: Placeholders): Promise<unknown[][]> {
    return this.send(values, (connection, { sql, params }) => connection.values(sql, params));
  }
}

const readWith =
  ({ wide, read }: RowReader) =>
  (connection: Connection, { sql, params }: Statement): MaybePromise<unknown[]> =>
    andThen(connection.values(sql, params, wide), (rows) => rows.map(read));

class DrizzleSession {
  readonly store: Store;
  readonly actor: string | undefined;

  constructor(store: Store, actor: string | undefined) {
    this.store = store;
    this.actor = actor;
  }

  send<T>(
    statement: Statement,
    run: (connection: Connection, statement: Statement) => MaybePromise<T>,
  ) {
    const kind = classify(statement.sql);
    if (kind === "read") return readDocs(this.store, statement, run);
    if (kind === "write")
      return perform(this.store, this.actor, (writer) => run(writer, statement));
    throw new BothyError(
      "E_DB_QUERY",
      `ctx.db cannot run "${statement.sql}". For a transaction, use transact.`,
    );
  }

  prepareQuery(query: Query, selected: Selected | undefined, method: Method): Prepared {
    return new Prepared(this, query, selected, method);
  }

  prepareOneTimeQuery(query: Query, selected: Selected | undefined, method: Method): Prepared {
    return new Prepared(this, query, selected, method);
  }

  raw(query: SQL): Prepared {
    return new Prepared(this, dialect.sqlToQuery(query), undefined, "run");
  }

  run(query: SQL): Promise<unknown> {
    return this.raw(query).run();
  }

  all(query: SQL): Promise<unknown> {
    return this.raw(query).all();
  }

  get(query: SQL): Promise<unknown> {
    return this.raw(query).get();
  }

  values(query: SQL): Promise<unknown[][]> {
    return this.raw(query).values();
  }

  async count(query: SQL): Promise<unknown> {
    return (await this.values(query))[0]?.[0];
  }

  transaction(fn: (db: Db) => Promise<unknown>): Promise<unknown> {
    const rollback = (): never => {
      throw new TransactionRollbackError();
    };
    return openScope(this.store, { actor: this.actor }, (store) =>
      fn(Object.assign(dbFor(store), { rollback })),
    );
  }

  // Drizzle binds these for its batch API, which this driver does not offer.
  extractRawRunValueFromBatchResult(): void {}
  extractRawAllValueFromBatchResult(): void {}
  extractRawGetValueFromBatchResult(): void {}
  extractRawValuesValueFromBatchResult(): void {}
}

/** The engines disagree on where NULL sorts. Here it always comes before every value. */
function withNullOrder(term: SQL | Column | SQL.Aliased): SQL | Column | SQL.Aliased {
  const chunks: unknown[] = is(term, SQL) ? term.queryChunks : [undefined, term];
  const column = chunks[1];
  const direction = (chunks[2] as { value?: string[] } | undefined)?.value?.[0] ?? " asc";
  if (
    chunks.length > 3 ||
    !is(column, Column) ||
    column.notNull ||
    !/^ (asc|desc)$/.test(direction)
  )
    return term;
  return direction === " asc" ? sql`${term} nulls first` : sql`${term} nulls last`;
}

class DrizzleDialect extends SQLiteAsyncDialect {
  override buildSelectQuery(config: SQLiteSelectConfig): SQL {
    const orderBy = config.orderBy?.map(withNullOrder) as SQLiteSelectConfig["orderBy"];
    // SQLite takes an offset only after a limit.
    const limit = config.limit ?? (config.offset ? Number.MAX_SAFE_INTEGER : undefined);
    return super.buildSelectQuery({ ...config, orderBy, limit });
  }
}

const dialect = new DrizzleDialect();

interface Plan {
  sql: string;
  read: ReturnType<typeof readWith>;
}

/** It holds only what follows from the text of queries, so all systems can share it. */
const shapes: Shapes<Plan | null> = new WeakMap();

interface SelectInternals {
  config: SQLiteSelectConfig;
  session: DrizzleSession;
  isPartialSelect: boolean;
  _prepare(): Prepared;
}

const SelectBase = SQLiteSelectBase as unknown as new (config: object) => SelectInternals;

/** A select that reuses the SQL and the row reader of the last one with its shape. */
class Select extends SelectBase {
  async execute(): Promise<unknown[]> {
    const found = findShape(shapes, this.config, !this.isPartialSelect);
    const plan = found?.at.plan;
    if (plan)
      return this.session.send({ sql: plan.sql, params: found.params.map(toParam) }, plan.read);
    const prepared = this._prepare();
    const rows = prepared.all();
    if (found && plan === undefined) {
      // The walk must have found the very parameters that Drizzle did, or this shape is never reused.
      const { sql, params } = prepared.query;
      const agree =
        params.length === found.params.length &&
        params.every((value, at) => value === found.params[at]);
      found.at.plan = agree && prepared.reader ? { sql, read: readWith(prepared.reader) } : null;
    }
    return rows;
  }
}

const tableColumns = Symbol.for("drizzle:Columns");
const Base = BaseSQLiteDatabase as unknown as new (
  kind: "async",
  ...rest: unknown[]
) => { session: DrizzleSession };

class Drizzle extends Base {
  select(fields?: object): { from(table: SQLiteTable): unknown } {
    const { session } = this;
    return {
      from(table) {
        if (!(table instanceof SQLiteTable)) {
          return new SQLiteSelectBuilder({ fields, session, dialect } as never).from(table);
        }
        const selected = fields ?? Reflect.get(table, tableColumns);
        return new Select({
          table,
          fields: selected,
          isPartialSelect: fields !== undefined,
          session,
          dialect,
        });
      },
    };
  }
}

/** Drizzle on a store. `actor` is whom the log names for its writes, outside a `transact`. */
export const dbFor = (store: Store, actor?: string): Db =>
  new Drizzle("async", dialect, new DrizzleSession(store, actor)) as unknown as Db;

/** The keys of a ctx whose reads add the names of their documents to `tables`. */
export function trackReads(ctx: HasStore, tables: Set<string>): { db: Db; store: Store } {
  const store = { ...storeOf(ctx), reads: tables };
  return { db: dbFor(store), store };
}
