import type pg from "pg";
import { BothyError } from "../../../schema/error.ts";
import type { GatheredReads, Params } from "../engine.ts";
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
/** A longer value would cost its neighbours more than it saves, so its read goes alone. */
const longestValue = 1000;

/** From `select … id = ?`, the select for a list of ids. Each row starts with its id. */
const selectForMany = cachedBySql((sql) =>
  sql.replace(/^select (.*\s)(\S+) = \?$/s, "select $2, $1$2 = any(?)"),
);

function isComparable(value: unknown): boolean {
  if (typeof value === "string") return value.length <= longestValue;
  return value === null || typeof value === "boolean" || Number.isFinite(value);
}

interface SameReads {
  callers: number;
  rows: Promise<unknown[][]>;
}

interface ReadsById {
  ids: Set<string>;
  rows: Promise<Map<unknown, unknown[]>>;
}

export function gatheredReads(sendWhenFree: SendWhenFree): GatheredReads {
  const alone = postgresConnection((query) => sendWhenFree(() => query));
  const waitingSame = new Map<string, SameReads>();
  const waitingById = new Map<string, ReadsById>();

  /** `close` stops others from joining, and returns the statement's parameters. */
  async function readOnceFree(
    sql: string,
    wide: boolean,
    close: () => Params,
  ): Promise<unknown[][]> {
    const connection = postgresConnection((query) =>
      sendWhenFree(() => ({ ...query, values: [...close()] })),
    );
    try {
      return await connection.values(sql, [], wide);
    } finally {
      // It may never have got a connection.
      close();
    }
  }

  function startSame(name: string, sql: string, params: Params, wide: boolean): SameReads {
    const rows = readOnceFree(sql, wide, () => {
      if (waitingSame.get(name) === reads) waitingSame.delete(name);
      return params;
    });
    const reads = { callers: 0, rows };
    waitingSame.set(name, reads);
    return reads;
  }

  function startById(sql: string, wide: boolean): ReadsById {
    const ids = new Set<string>();
    const rows = readOnceFree(selectForMany(sql), wide, () => {
      if (waitingById.get(sql)?.ids === ids) waitingById.delete(sql);
      return [[...ids]];
    });
    const reads = { ids, rows: rows.then((all) => new Map(all.map((row) => [row[0], row]))) };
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
      const reads = waitingById.get(sql) ?? startById(sql, wide);
      reads.ids.add(id);
      if (reads.ids.size === mostIds) waitingById.delete(sql);
      try {
        const row = (await reads.rows).get(id);
        return row ? [copyRow(row.slice(1))] : [];
      } catch (error) {
        const isOutage = error instanceof BothyError && error.code === "E_DB_UNAVAILABLE";
        if (isOutage || reads.ids.size === 1) throw error;
        // The fault may lie in another's id, such as one that the server's encoding cannot hold.
        return alone.values(sql, [id], wide);
      }
    },
  };
}
