import type pg from "pg";
import type { Connection } from "../engine.ts";
import { mapKeywords } from "../sql-text.ts";
import { cachedBySql } from "../statement-cache.ts";

/** Sends one query, through a pool or a transaction's own client. */
export type SendQuery = (query: pg.QueryConfig & { rowMode?: "array" }) => Promise<pg.QueryResult>;

/** Drizzle writes `on conflict ("user"."email")`, and Postgres takes no table's name there. */
const unqualifyConflictTarget = (sql: string): string =>
  sql.replace(/ on conflict \("[^)]*\)/, (target) => target.replace(/"\w+"\./g, ""));

/** Drizzle writes its SQL for SQLite. This is what Postgres needs changed. */
const forPostgres = cachedBySql((sql) => {
  let paramCount = 0;
  const nextParam = (): string => {
    paramCount++;
    return `$${paramCount}`;
  };
  // SQLite's LIKE ignores case, as Postgres's ILIKE does.
  return mapKeywords(unqualifyConflictTarget(sql), (part) =>
    part.replace(/\?/g, nextParam).replace(/\blike\b/gi, "ilike"),
  );
});

// Statements go unnamed: a named one fails behind a pooler, and once a migration changes its table.
export const postgresConnection = (send: SendQuery): Connection => ({
  async all(sql, params = []) {
    const { rows } = await send({ text: forPostgres(sql), values: [...params] });
    return rows;
  },
  async values(sql, params = []) {
    const { rows } = await send({ text: forPostgres(sql), values: [...params], rowMode: "array" });
    return rows;
  },
  async run(sql, params = []) {
    const { rowCount } = await send({ text: forPostgres(sql), values: [...params] });
    return rowCount ?? 0;
  },
});
