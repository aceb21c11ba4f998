import {
  Column,
  getViewSelectedFields,
  is,
  type Query,
  SQL,
  Subquery,
  type Table,
  type View,
} from "drizzle-orm";
import {
  BaseSQLiteDatabase,
  SQLiteDialect,
  SQLiteSelectBase,
  SQLiteSelectBuilder,
  type SQLiteSelectConfig,
  SQLiteSelectQueryBuilderBase,
  type SQLiteTable,
} from "drizzle-orm/sqlite-core";

// Everything that Bothy takes from Drizzle beyond its public API. Each export states what it
// assumes, and the test beside this file has a case for each assumption.
//
// Drizzle's public way to plug in a driver, `sqlite-proxy`, does not serve. It reads an absent
// optional field as null where a document leaves the key out, it hides which columns need exact
// integers, and its transactions are bare BEGIN statements. It also builds each select's SQL anew,
// which makes a select of a dozen rows take 55 µs where select-cache.ts takes 20.

// The driver's side of a query

/** A query's selected columns and expressions, flattened, each with its place in a result row. */
export type SelectedFields = { path: string[]; field: unknown }[];

export type ExecuteMethod = "run" | "all" | "get";
export type PlaceholderValues = Record<string, unknown>;

/** Assumes that this is all that Drizzle's builders ask of a prepared query. */
export interface DrizzleQuery {
  /**
   * For each table of a select, false if a join may leave it without a row. Drizzle sets this after
   * the session has returned the query.
   */
  joinsNotNullableMap: Record<string, boolean> | undefined;
  getQuery(): Query;
  /** Calls the method that the query was prepared with. */
  execute(values?: PlaceholderValues): Promise<unknown>;
  run(values?: PlaceholderValues): Promise<unknown>;
  all(values?: PlaceholderValues): Promise<unknown[]>;
  get(values?: PlaceholderValues): Promise<unknown>;
  values(values?: PlaceholderValues): Promise<unknown[][]>;
}

/**
 * What Drizzle calls a session: the object through which its builders reach a database. Assumes
 * that these are all the methods that it calls, with these arguments.
 */
export abstract class DrizzleSession {
  abstract readonly dialect: SQLiteDialect;

  /** `selected` is undefined for a query with no selection or RETURNING clause. */
  abstract prepareQuery(
    query: Query,
    selected: SelectedFields | undefined,
    method: ExecuteMethod,
  ): DrizzleQuery;

  abstract transaction(fn: (db: unknown) => Promise<unknown>): Promise<unknown>;

  prepareOneTimeQuery(query: Query, selected: SelectedFields | undefined, method: ExecuteMethod) {
    return this.prepareQuery(query, selected, method);
  }

  // Behind `db.run(sql`…`)`, its three siblings, and `db.$count`.

  run(query: SQL): Promise<unknown> {
    return this.prepareRaw(query).run();
  }

  all(query: SQL): Promise<unknown> {
    return this.prepareRaw(query).all();
  }

  get(query: SQL): Promise<unknown> {
    return this.prepareRaw(query).get();
  }

  values(query: SQL): Promise<unknown[][]> {
    return this.prepareRaw(query).values();
  }

  async count(query: SQL): Promise<unknown> {
    const [row] = await this.values(query);
    return row?.[0];
  }

  private prepareRaw(query: SQL): DrizzleQuery {
    return this.prepareQuery(this.dialect.sqlToQuery(query), undefined, "run");
  }

  // Drizzle binds these for its batch API, which this driver does not offer.

  extractRawRunValueFromBatchResult(): void {}
  extractRawAllValueFromBatchResult(): void {}
  extractRawGetValueFromBatchResult(): void {}
  extractRawValuesValueFromBatchResult(): void {}
}

/** Drizzle's `db`, as a base class. Assumes these arguments, and that it keeps the session. */
export const DrizzleDatabase = BaseSQLiteDatabase as unknown as new <
  Session extends DrizzleSession,
>(
  resultKind: "async",
  dialect: SQLiteDialect,
  session: Session,
) => { session: Session };

// Selects

/** What `db.select(fields)` returns. Assumes that Drizzle makes it from these three things. */
export const newSelectBuilder = (
  session: DrizzleSession,
  fields: object | undefined,
): { from(source: SQLiteTable): unknown } =>
  new SQLiteSelectBuilder({ fields, session, dialect: session.dialect } as never);

/**
 * What `db.select().from(table)` returns, as a base class. Assumes that `await` on it calls
 * `execute`, and that `config` holds every clause, so that equal configs give equal SQL.
 */
export const DrizzleSelect = SQLiteSelectBase as unknown as new <
  Session extends DrizzleSession,
>(parts: {
  table: SQLiteTable;
  fields: object;
  /** Whether `select` was given fields. */
  isPartialSelect: boolean;
  session: Session;
  dialect: SQLiteDialect;
}) => {
  config: SQLiteSelectConfig;
  session: Session;
  isPartialSelect: boolean;
  /** Builds the SQL, and has the session prepare it. */
  _prepare(): ReturnType<Session["prepareQuery"]>;
};

const isAliasKey = Symbol.for("drizzle:IsAlias");

/** Whether a table was made by `alias()`. Assumes that Drizzle marks it with this symbol. */
export const isAlias = (table: Table): boolean => Reflect.get(table, isAliasKey) === true;

const originalNameKey = Symbol.for("drizzle:OriginalName");

/** A table's name in the database, even under an alias. Assumes this symbol. */
export const realNameOf = (table: Table): string => Reflect.get(table, originalNameKey);

const schemaKey = Symbol.for("drizzle:Schema");

/** A table's schema, if it has one, and then its real name. Assumes this symbol. */
export function pathOf(table: Table): string[] {
  const schema: string | undefined = Reflect.get(table, schemaKey);
  return schema === undefined ? [realNameOf(table)] : [schema, realNameOf(table)];
}

/** A select's clauses, or undefined for anything else. Assumes that they are in `config`. */
export const clausesOf = (select: unknown): SQLiteSelectConfig | undefined =>
  select instanceof SQLiteSelectQueryBuilderBase ? Reflect.get(select, "config") : undefined;

/**
 * Lets `change` replace the fields of each select list and RETURNING clause before it is written.
 * Assumes that all of them go through `buildSelection`. This changes the prototype because a
 * `QueryBuilder`, such as the `qb` in `insert().select((qb) => …)`, makes its own dialect.
 */
export function changeSelections(
  change: (selected: SelectedFields, dialect: SQLiteDialect, hasJoin: boolean) => SelectedFields,
): void {
  type Options = { isSingleTable?: boolean };
  type Build = (this: SQLiteDialect, selected: SelectedFields, options?: Options) => SQL;
  const prototype = SQLiteDialect.prototype as unknown as { buildSelection: Build };
  const { buildSelection } = prototype;
  prototype.buildSelection = function (selected, options) {
    return buildSelection.call(this, change(selected, this, !options?.isSingleTable), options);
  };
}

// Expressions

/** Turns a value from the database into what a query returns. */
export interface ValueDecoder {
  mapFromDriverValue(stored: unknown): unknown;
}

/** Assumes that `mapWith` leaves its decoder in `decoder`, and a subquery its SQL in `_.sql`. */
export function decoderOf(selected: unknown): ValueDecoder {
  if (is(selected, Column)) return selected;
  if (is(selected, SQL)) return Reflect.get(selected, "decoder");
  return decoderOf(is(selected, Subquery) ? selected._.sql : (selected as SQL.Aliased).sql);
}

/** The decoder of an expression with no `mapWith`. Assumes that all of those share one. */
export const defaultDecoder: ValueDecoder = decoderOf(new SQL([]));

/** Whether `inlineParams()` has put an expression's values into its text. Assumes this flag. */
export const inlinesParams = (expression: SQL): boolean =>
  Boolean(Reflect.get(expression, "shouldInlineParams"));

/**
 * Whether an aliased expression stands for a subquery's column, and so is written as its bare name.
 * Assumes this flag.
 */
export const isSubqueryColumn = (aliased: SQL.Aliased): boolean =>
  Boolean(Reflect.get(aliased, "isSelectionField"));

/**
 * What a column stays the same in, under any alias or subquery. Assumes that those wrap the column
 * in proxies, which share its `config`.
 */
export const identityOf = (column: Column): unknown => Reflect.get(column, "config");

/** A subquery's parts. Assumes that they are in `_`, and that `$with` sets `isWith`. */
export const partsOf = (subquery: Subquery): { sql: SQL; alias: string; isWith: boolean } =>
  subquery._;

function aliasesIn(fields: object): SQL.Aliased[] {
  // Reading a field in the usual way throws if it is SQL with no alias.
  return Object.values(Object.getOwnPropertyDescriptors(fields)).flatMap(({ value }) => {
    if (value instanceof SQL.Aliased) return value;
    return value && Object.getPrototypeOf(value) === Object.prototype ? aliasesIn(value) : [];
  });
}

/**
 * The fields of a view or a `with` query that `.as()` has named. Assumes that a subquery has them
 * in `_.selectedFields`, and that the proxies around them trap only `get`.
 */
export const declaredAliasesOf = (source: View | Subquery): SQL.Aliased[] =>
  aliasesIn(source instanceof Subquery ? source._.selectedFields : getViewSelectedFields(source));
