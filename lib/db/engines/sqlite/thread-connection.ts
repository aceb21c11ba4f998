import type { Connection, Params } from "../engine.ts";
import { changeValues } from "../row-values.ts";
import { checkParamCount } from "../statement.ts";
import { forSqlite, mostParams, type SqliteConnection, toNumberIfExact } from "./connection.ts";
import { fromSqliteError } from "./errors.ts";
import { withOrderColumns } from "./order-columns.ts";
import { ThreadLost, type ThreadResult, type ThreadStatement } from "./thread.ts";
import type { ThreadPool } from "./thread-pool.ts";

/** Bytes come from a thread as a plain array. */
function asFromConnection(value: unknown): unknown {
  if (!(value instanceof Uint8Array)) return toNumberIfExact(value);
  return Buffer.from(value.buffer, value.byteOffset, value.length);
}

/** Answers as a {@link SqliteConnection} does, but from a thread. It may throw a ThreadLost. */
export function threadConnection(
  send: (statement: ThreadStatement) => Promise<ThreadResult>,
): Connection {
  async function ask(sql: string, params: Params = [], asLists = false, wide = false) {
    checkParamCount(params, mostParams, "SQLite");
    try {
      const result = await send({ sql: forSqlite(sql), params, asLists, wide });
      for (const row of result.rows) changeValues(row, asFromConnection);
      return result;
    } catch (error) {
      throw error instanceof ThreadLost ? error : fromSqliteError(error, sql);
    }
  }

  return {
    all: async (sql, params, wide) => (await ask(sql, params, false, wide)).rows as never,
    values: async (sql, params, wide) => (await ask(sql, params, true, wide)).rows as never,
    run: async (sql, params) => (await ask(sql, params)).changes,
  };
}

/** See `Engine.longReader`. It asks `reader` if it can have no thread. */
export function longReader(threads: ThreadPool, reader: SqliteConnection): Connection {
  const inThread = threadConnection(threads.read);

  async function ask<T>(read: (connection: Connection) => T): Promise<Awaited<T>> {
    try {
      return await read(inThread);
    } catch (error) {
      if (!(error instanceof ThreadLost)) throw error;
      return await read(reader);
    }
  }

  return {
    async all<Row>(query: string, params?: Params, wide?: boolean) {
      const { sql, added } = withOrderColumns(query);
      const rows = await ask((connection) => connection.all<Row>(sql, params, wide));
      for (const name of added) for (const row of rows) Reflect.deleteProperty(row as object, name);
      return rows;
    },
    async values(query, params, wide) {
      const { sql, added } = withOrderColumns(query);
      const rows = await ask((connection) => connection.values(sql, params, wide));
      for (const row of rows) row.length -= added.length;
      return rows;
    },
    run: (sql, params) => ask((connection) => connection.run(sql, params)),
  };
}
