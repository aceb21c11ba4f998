import type Sqlite from "better-sqlite3";
import type { Connection, Params } from "../engine.ts";
import { changeValues } from "../row-values.ts";
import { mapKeywords } from "../sql-text.ts";
import { checkParamCount } from "../statement.ts";
import { cachedBySql } from "../statement-cache.ts";
import { fromSqliteError } from "./errors.ts";

/** A connection that never answers with a promise. */
export interface SqliteConnection extends Connection {
  all<Row>(sql: string, params?: Params, wide?: boolean): Row[];
  values(sql: string, params?: Params, wide?: boolean): unknown[][];
  run(sql: string, params?: Params): number;
  script(sql: string): unknown;
}

export const mostParams = 32_766;

/** The library's SQL uses a few of Postgres's words. This is what SQLite needs changed. */
export const forSqlite = (sql: string): string =>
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
export const toNumberIfExact = (value: unknown): unknown =>
  typeof value === "bigint" && Number.isSafeInteger(Number(value)) ? Number(value) : value;

// A statement's memory is freed only by the garbage collector, which cannot see it and so is in no
// hurry. A buffer of about that size lives as long as a large statement does, and the collector
// counts the buffer. It is never written to.
const ballast = new WeakMap<object, Buffer>();
const bytesPerCharacter = 50;
const longestWithoutBallast = 2000;

/** Each function in `afterStatement` is called after every statement that succeeds. */
export function sqliteConnection(
  db: Sqlite.Database,
  afterStatement: Iterable<() => void> = [],
): SqliteConnection {
  function asMethod<T>(run: (sql: string, params: Params, wide?: boolean) => T) {
    return (sql: string, params: Params = [], wide?: boolean): T => {
      checkParamCount(params, mostParams, "SQLite");
      try {
        const result = run(sql, params, wide);
        for (const notify of afterStatement) notify();
        return result;
      } catch (error) {
        throw fromSqliteError(error, sql);
      }
    };
  }

  const prepared = cachedBySql((sql) => {
    const statement = db.prepare<[Params], unknown>(forSqlite(sql));
    if (sql.length > longestWithoutBallast) {
      ballast.set(statement, Buffer.allocUnsafeSlow(sql.length * bytesPerCharacter));
    }
    return { statement, returnsRows: statement.reader, asLists: false, wide: false };
  });

  function read(sql: string, params: Params, asLists: boolean, wide = false): unknown[] {
    const kept = prepared(sql);
    const { statement } = kept;
    if (!kept.returnsRows) {
      // better-sqlite3 refuses `all` for a statement that returns no rows.
      statement.run(params);
      return [];
    }
    if (kept.asLists !== asLists || kept.wide !== wide) {
      statement.raw(asLists).safeIntegers(wide);
      Object.assign(kept, { asLists, wide });
    }
    const rows = statement.all(params);
    if (wide) for (const row of rows) changeValues(row as object, toNumberIfExact);
    return rows;
  }

  return {
    all: asMethod((sql, params, wide) => read(sql, params, false, wide)),
    values: asMethod((sql, params, wide) => read(sql, params, true, wide)),
    run: asMethod((sql, params) => prepared(sql).statement.run(params).changes),
    script: asMethod((sql) => db.exec(forSqlite(sql))),
  } as SqliteConnection;
}
