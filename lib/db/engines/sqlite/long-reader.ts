import type { Connection, Params } from "../engine.ts";
import { changeValues } from "../row-values.ts";
import { checkParamCount } from "../statement.ts";
import { forSqlite, mostParams, type SqliteConnection, toNumberIfExact } from "./connection.ts";
import { fromSqliteError } from "./errors.ts";
import { withOrderColumns } from "./order-columns.ts";
import { ThreadLost } from "./thread.ts";
import type { ThreadPool } from "./thread-pool.ts";

/** Bytes come from a thread as a plain array. */
function asFromReader(value: unknown): unknown {
  if (!(value instanceof Uint8Array)) return toNumberIfExact(value);
  return Buffer.from(value.buffer, value.byteOffset, value.length);
}

/** Gives the answers that `reader` would, from threads. It asks `reader` if it can have none. */
export function longReader(threads: ThreadPool, reader: SqliteConnection): Connection {
  async function read(sql: string, params: Params, asLists: boolean, wide = false) {
    checkParamCount(params, mostParams, "SQLite");
    try {
      const { sql: widened, added } = withOrderColumns(sql);
      const rows = await threads.read({ sql: forSqlite(widened), params, asLists, wide });
      for (const row of rows) {
        if (Array.isArray(row)) row.length -= added.length;
        else for (const name of added) Reflect.deleteProperty(row, name);
        changeValues(row, asFromReader);
      }
      return rows;
    } catch (error) {
      if (!(error instanceof ThreadLost)) throw fromSqliteError(error, sql);
      return asLists ? reader.values(sql, params, wide) : reader.all(sql, params, wide);
    }
  }

  return {
    all: (sql, params = [], wide) => read(sql, params, false, wide) as never,
    values: (sql, params = [], wide) => read(sql, params, true, wide) as never,
    // A read changes no row.
    run: (sql, params = []) => read(sql, params, true).then(() => 0),
  };
}
