import { fillPlaceholders, type Query } from "drizzle-orm";
import { andThen, type MaybePromise } from "../../schema/maybe-promise.ts";
import type { Statement } from "../engines/statement.ts";
import type { StatementRunner } from "../store/store.ts";
import type {
  DrizzleQuery,
  ExecuteMethod,
  PlaceholderValues,
  SelectedFields,
} from "./drizzle-internals.ts";
import { type RowMapper, rowMapper } from "./row-mapper.ts";

/** Finds the right connection for a statement, and calls `run` with it. */
export interface StatementSender {
  send<T>(statement: Statement, run: StatementRunner<T>): MaybePromise<T>;
}

/**
 * A value that went into `sql` with no column beside it has not been encoded. This sends it as a
 * field of its type would be stored.
 */
export const toParam = (value: unknown): unknown =>
  typeof value === "boolean" || value instanceof Date ? Number(value) : (value ?? null);

/** Runs a statement, and returns its rows as the objects that the query selected. */
export const mappedRows =
  ({ wide, mapRow }: RowMapper): StatementRunner<unknown[]> =>
  (connection, { sql, params }) =>
    andThen(connection.values(sql, params, wide), (rows) => rows.map(mapRow));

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
    const changes = await this.send(values, (connection, { sql, params }) =>
      connection.run(sql, params),
    );
    return { changes };
  }

  async all(values?: PlaceholderValues): Promise<unknown[]> {
    if (!this.selected) {
      return this.send(values, (connection, { sql, params }) => connection.all(sql, params));
    }
    this.mapper ??= rowMapper(this.selected, this.joinsNotNullableMap);
    return this.send(values, mappedRows(this.mapper));
  }

  async get(values?: PlaceholderValues): Promise<unknown> {
    const [first] = await this.all(values);
    return first;
  }

  async values(values?: PlaceholderValues): Promise<unknown[][]> {
    return this.send(values, (connection, { sql, params }) => connection.values(sql, params));
  }

  private send<T>(values: PlaceholderValues | undefined, run: StatementRunner<T>): MaybePromise<T> {
    const params = fillPlaceholders(this.query.params, values ?? {}).map(toParam);
    return this.sender.send({ sql: this.query.sql, params }, run);
  }
}
