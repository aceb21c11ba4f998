import type pg from "pg";
import { BothyError } from "../../../schema/error.ts";
import type { MaybePromise } from "../../../schema/maybe-promise.ts";
import type { Connection, GatheredReads, Params } from "../engine.ts";
import { copyRow } from "../row-values.ts";
import { cachedBySql } from "../statement-cache.ts";
import { postgresConnection, type SendQuery } from "./connection.ts";

// Most of a small read's cost is its round trip and its plan. So while a statement waits for a
// connection, others can join it: the very same select, or the same select for another id.
//
// Nothing is delayed to let others join, and nobody joins a statement that has been sent. So each
// answer is read after it was asked for, and no read waits for anything but its own kind of work.

type Query = Parameters<SendQuery>[0];

/** Awaits a connection, and only then calls `makeQuery` for what to send on it. */
export type SendWhenFree = (makeQuery: () => Query) => Promise<pg.QueryResult>;

/** Keeps a statement's plan and its answer small, however many reads are waiting. */
const mostIds = 100;
/** A longer parameter would cost its neighbours more than it saves, so its read goes alone. */
const longestParam = 1000;
/** A row with a larger value is read alone, so that nobody else waits for it to arrive. */
const mostValueBytes = 32_768;

/**
 * From `select COLUMNS from … id = ?`, the select for a list of ids. Each row starts with its id,
 * and large rows are left out. Postgres knows the length of a text without fetching it.
 */
const selectForMany = cachedBySql((sql) =>
  sql.replace(/^select (.*?)\s+(from .*\s)(\S+) = \?$/s, (_, columns: string, from, id) => {
    const sizes = [id, ...columns.split(", ")].map((column) => `octet_length(${column}::text)`);
    const isSmall = `greatest(${sizes.join(", ")}) <= ${mostValueBytes}`;
    return `select ${id}, ${columns} ${from}${id} = any($1) and ${isSmall}`;
  }),
);

function isComparable(value: unknown): boolean {
  if (typeof value === "string") return value.length <= longestParam;
  return value === null || typeof value === "boolean" || Number.isFinite(value);
}

interface SameReads {
  callers: number;
  rows: MaybePromise<unknown[][]>;
}

interface ReadsById {
  ids: Set<string>;
  rows: MaybePromise<unknown[][]>;
}

export function gatheredReads(sendWhenFree: SendWhenFree): GatheredReads {
  const alone = postgresConnection((query) => sendWhenFree(() => query));
  const waitingSame = new Map<string, SameReads>();
  const waitingById = new Map<string, ReadsById>();

  /**
   * A connection for one statement. `close` stops others from joining, and returns what those who
   * have joined change in it.
   */
  const joinable = (close: () => Partial<Query>): Connection =>
    postgresConnection((query) =>
      // It is also closed if it never gets a connection.
      sendWhenFree(() => ({ ...query, ...close() })).finally(close),
    );

  function startSame(name: string, sql: string, params: Params, wide: boolean): SameReads {
    const connection = joinable(() => {
      if (waitingSame.get(name) === reads) waitingSame.delete(name);
      return {};
    });
    const reads = { callers: 0, rows: connection.values(sql, params, wide) };
    waitingSame.set(name, reads);
    return reads;
  }

  function startById(sql: string, firstId: string, wide: boolean): ReadsById {
    const ids = new Set<string>();
    const connection = joinable(() => {
      if (waitingById.get(sql)?.ids === ids) waitingById.delete(sql);
      return ids.size === 1 ? {} : { text: selectForMany(sql), values: [[...ids]] };
    });
    const reads = { ids, rows: connection.values(sql, [firstId], wide) };
    waitingById.set(sql, reads);
    return reads;
  }

  return {
    async values(sql, params, wide) {
      if (!params.every(isComparable)) return alone.values(sql, params, wide);
      const name = `${wide} ${JSON.stringify(params)} ${sql}`;
      const reads = waitingSame.get(name) ?? startSame(name, sql, params, wide);
      reads.callers++;
      const rows = await reads.rows;
      return reads.callers === 1 ? rows : rows.map(copyRow);
    },

    async valuesById(sql, id, wide) {
      if (!isComparable(id)) return alone.values(sql, [id], wide);
      const { ids, rows } = waitingById.get(sql) ?? startById(sql, id, wide);
      ids.add(id);
      if (ids.size === mostIds) waitingById.delete(sql);

      try {
        const found = await rows;
        if (ids.size === 1) return found.map(copyRow);
        const row = found.find(([rowId]) => rowId === id);
        if (row) return [copyRow(row.slice(1))];
      } catch (error) {
        // Any other fault may lie in another's id, such as one that the server cannot encode.
        const isOutage = error instanceof BothyError && error.code === "E_DB_UNAVAILABLE";
        if (isOutage || ids.size === 1) throw error;
      }
      // The row is large or missing, or the shared statement failed.
      return alone.values(sql, [id], wide);
    },
  };
}
