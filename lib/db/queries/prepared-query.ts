import { fillPlaceholders, type Query } from "drizzle-orm";
import { andThen, type MaybePromise } from "../../schema/maybe-promise.ts";
import { changeValues } from "../engines/row-values.ts";
import type { Statement } from "../engines/statement.ts";
import type { StatementRunner } from "../store/store.ts";
import type { AdaptedStatement } from "./adapt-statement.ts";
import type {
  DrizzleQuery,
  ExecuteMethod,
  PlaceholderValues,
  SelectedFields,
} from "./drizzle-internals.ts";
import { firstRowOnly } from "./first-row.ts";
import { BuiltQuery } from "./marked-sql.ts";
import { isMissing } from "./missing-values.ts";
import { booleanAsNumber, type RowMapper, rowMapper } from "./row-mapper.ts";

/** Finds the right connection for a statement, and calls `run` with it. */
export interface StatementSender {
  send<T>(statement: Statement, run: StatementRunner<T>): MaybePromise<T>;
  /** Tells the app that a statement has undefined or NaN where it needs a value. */
  warnOfMissing(sql: string, place: string, value: unknown): void;
}

/**
 * A value that went into `sql` with no column beside it has not been encoded, so a date becomes
 * what a field would store. NaN is sent as NULL, since SQLite has no NaN.
 */
export function toParam(value: unknown): unknown {
  if (isMissing(value)) return null;
  return value instanceof Date ? value.getTime() : value;
}

/** Runs a statement that selects no fields, and returns its rows as objects or as lists. */
const plainRows =
  <Row extends object>(method: "all" | "values"): StatementRunner<Row[]> =>
  (connection, { sql, params, keepsBooleans }: AdaptedStatement) =>
    andThen(connection[method](sql, params, true) as MaybePromise<Row[]>, (rows) => {
      if (!keepsBooleans) for (const row of rows ?? []) changeValues(row, booleanAsNumber);
      return rows;
    });

/** Runs a statement, and returns its rows as the objects that the query selected. */
export const mappedRows =
  ({ wide, mapRow }: RowMapper): StatementRunner<unknown[]> =>
  (connection, { sql, params, keepsBooleans, isRepeatable }: AdaptedStatement) => {
    const reader = (isRepeatable && connection.gathered) || connection;
    return andThen(reader.values(sql, params, wide), (rows) =>
      rows.map((row) => mapRow(row, keepsBooleans)),
    );
  };

/** A query that Drizzle has built, ready to run. */
export class PreparedQuery implements DrizzleQuery {
  joinsNotNullableMap: Record<string, boolean> | undefined;
  /** Made at the first `all`, since it needs `joinsNotNullableMap`. */
  mapper: RowMapper | undefined;
  readonly sender: StatementSender;
  readonly query: Query;
  readonly selected: SelectedFields | undefined;
  readonly method: ExecuteMethod;

  constructor(
    sender: StatementSender,
    query: Query,
    selected: SelectedFields | undefined,
    method: ExecuteMethod,
  ) {
    this.sender = sender;
    this.query = query;
    this.selected = selected;
    this.method = method;
  }

  getQuery(): Query {
    return this.query;
  }

  execute(values?: PlaceholderValues): Promise<unknown> {
    return this[this.method](values);
  }

  async run(values?: PlaceholderValues): Promise<{ changes: number }> {
    const changes = await this.send(this.query.sql, values, (connection, { sql, params }) =>
      connection.run(sql, params),
    );
    return { changes };
  }

  async all(values?: PlaceholderValues): Promise<unknown[]> {
    return this.send(this.query.sql, values, this.rowReader());
  }

  async get(values?: PlaceholderValues): Promise<unknown> {
    const [first] = await this.send(firstRowOnly(this.query.sql), values, this.rowReader());
    return first;
  }

  async values(values?: PlaceholderValues): Promise<unknown[][]> {
    return this.send(this.query.sql, values, plainRows<unknown[]>("values"));
  }

  private rowReader(): StatementRunner<unknown[]> {
    if (!this.selected) return plainRows("all");
    this.mapper ??= rowMapper(this.selected, this.joinsNotNullableMap);
    return mappedRows(this.mapper);
  }

  private send<T>(
    sql: string,
    values: PlaceholderValues | undefined,
    run: StatementRunner<T>,
  ): MaybePromise<T> {
    const { query, sender } = this;
    const params = fillPlaceholders(query.params, values ?? {});
    if (query instanceof BuiltQuery) {
      for (const [index, value] of params.entries()) {
        if (isMissing(value)) sender.warnOfMissing(sql, query.placeOf(index), value);
      }
    }
    return sender.send({ sql, params: params.map(toParam) }, run);
  }
}
