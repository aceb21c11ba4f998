import type Sqlite from "better-sqlite3";
import type { Connection, Params } from "../engine.ts";
import { mapKeywords } from "../sql-text.ts";
import { cachedBySql } from "../statement-cache.ts";
import { fromSqliteError } from "./errors.ts";

/** A connection that never answers with a promise. */
export interface SqliteConnection extends Connection {
  all<Row>(sql: string, params?: Params): Row[];
  values(sql: string, params?: Params, wide?: boolean): unknown[][];
  run(sql: string, params?: Params): number;
  script(sql: string): unknown;
}

/** The library's SQL uses a few of Postgres's words. This is what SQLite needs changed. */
const forSqlite = (sql: string): string =>
  mapKeywords(sql, (part) =>
    part
      // Where a bare parameter could sway its plan, as in a join or a limit, SQLite compiles the
      // statement again at every run, which takes five times as long. A plus sign changes no value,
      // and hides the parameter from the planner.
      .replaceAll("?", "+?")
      // SQLite has one writer at a time, so no row is ever locked by another.
      .replace(/\bfor update skip locked\b/gi, "")
      .replace(/\bbigserial\b/gi, "integer")
      .replace(/\bilike\b/gi, "like"),
  );

/** `safeIntegers` reads every integer as a bigint. Only those past 2^53 need to stay so. */
const toNumberIfExact = (value: unknown): unknown =>
  typeof value === "bigint" && Number.isSafeInteger(Number(value)) ? Number(value) : value;

function withOurErrors<T>(run: (sql: string, params: Params, wide?: boolean) => T) {
  return (sql: string, params: Params = [], wide?: boolean): T => {
    try {
      return run(sql, params, wide);
    } catch (error) {
      throw fromSqliteError(error, sql);
    }
  };
}

export function sqliteConnection(db: Sqlite.Database): SqliteConnection {
  const prepare = (sql: string) => db.prepare<[Params], unknown>(forSqlite(sql));
  // `raw` and `safeIntegers` change a statement for good, so each way of reading has its own cache.
  const forObjects = cachedBySql(prepare);
  const forLists = cachedBySql((sql) => prepare(sql).raw());
  const forWideLists = cachedBySql((sql) => prepare(sql).raw().safeIntegers());

  return {
    all: withOurErrors((sql, params) => {
      const statement = forObjects(sql);
      if (statement.reader) return statement.all(params);
      // better-sqlite3 refuses `all` for a statement that returns no rows.
      statement.run(params);
      return [];
    }) as SqliteConnection["all"],
    values: withOurErrors((sql, params, wide) => {
      if (!wide) return forLists(sql).all(params) as unknown[][];
      const rows = forWideLists(sql).all(params) as unknown[][];
      return rows.map((row) => row.map(toNumberIfExact));
    }),
    run: withOurErrors((sql, params) => forObjects(sql).run(params).changes),
    script: withOurErrors((sql) => db.exec(forSqlite(sql))),
  };
}
