import { BothyError } from "../../schema/error.ts";
import type { DocInfo } from "../documents/doc.ts";
import type { Connection, Engine } from "../engines/engine.ts";
import { newestTxIdIn } from "../engines/log-table.ts";
import { quote, quoteText } from "../engines/sql-text.ts";
import type { Statement } from "../engines/statement.ts";
import { defaultSql } from "../migrations/layout.ts";
import { readMeta } from "../store/meta.ts";
import { type Database, docsIn, readerOf, type Store } from "../store/store.ts";
import { widenGroups } from "./group-by.ts";
import { erasedImage } from "./log.ts";

/** The last transaction that has been pruned. The state after it is the oldest that can still be seen. */
export interface Horizon {
  id: number;
  time: number;
}

export const readHorizon = (connection: Connection): Promise<Horizon | undefined> =>
  readMeta(connection, "horizon");

export const noHistory = (name: string): BothyError =>
  new BothyError(
    "E_HISTORY_OFF",
    `${name} is declared with history: false, so its past is not kept.`,
  );

/** The last transaction at or before a time. Times rise with ids, so a binary search needs no index. */
export async function lastTxBy(connection: Connection, time: number): Promise<Horizon | undefined> {
  let found: Horizon | undefined;
  let [low, high] = [1, await newestTxIdIn(connection)];
  while (low <= high) {
    const middle = Math.floor((low + high) / 2);
    const [row] = await connection.all<Horizon & { seq: number }>(
      "select seq, coalesce(tx, seq) as id, time from _bothy_log where seq >= ? order by seq limit 1",
      [middle],
    );
    if (row && row.time <= time) [found, low] = [{ id: row.id, time: row.time }, row.seq + 1];
    else high = middle - 1;
  }
  return found;
}

/** A table as it was: the rows that have not changed since, and for the rest, what their next change found. */
function pastTable({ dialect, namespace }: Engine, info: DocInfo): string {
  const later = (row: string): string =>
    `${row}.tbl = ${quoteText(info.name)} and ${row}.seq > ? and coalesce(${row}.tx, ${row}.seq) > ?`;
  const values = info.fields.map((field) => {
    if (field.name === "id") return "l.doc";
    const value = dialect.fieldOfImage("l.before", field.name, field.kind);
    const fill = defaultSql(field);
    if (fill === undefined) return value;
    if (field.required) return `coalesce(${value}, ${fill})`;
    const key = quoteText(`"${field.name}":`);
    return `case when replace(l.before, ${key}, '') = l.before then ${fill} else ${value} end`;
  });
  return `${quote(info.name)} as not materialized (
    select ${info.columns} from ${namespace}${quote(info.name)} t
    where not exists (select 1 from _bothy_log l where l.doc = t.id and ${later("l")})
    union all
    select ${values.join(", ")} from _bothy_log l
    where ${later("l")} and l.before <> '${erasedImage}'
    and not exists (select 1 from _bothy_log e where e.doc = l.doc and ${later("e")} and e.seq < l.seq))`;
}

/** Puts a `with` clause in front of a query, in which the name of each document stands for its past. */
function rewrite(database: Database, txId: number, { sql, params }: Statement): Statement {
  const docs = docsIn(database, sql);
  const unkept = docs.find(
    ({ name, history }) => !history && new RegExp(`(from|join)\\s+"?${name}\\b`, "i").test(sql),
  );
  if (unkept) throw noHistory(unkept.name);
  if (docs.length === 0) return { sql, params };
  const tables = docs.map((info) => pastTable(database.engine, info)).join(", ");
  const query = widenGroups(sql, docs);
  const [own] = /^\s*with\s+(recursive\s+)?/i.exec(sql) ?? [];
  return {
    sql: own ? `${own}${tables}, ${query.slice(own.length)}` : `with ${tables} ${query}`,
    params: [...Array(docs.length * 6).fill(txId), ...params],
  };
}

/** The view of a store as of a transaction or a time. */
export function pastOf({ database }: Store, moment: number | Date): NonNullable<Store["past"]> {
  const label = moment instanceof Date ? moment.toISOString() : `transaction ${moment}`;
  const time = Number(moment);
  // Fixed at the first read, so that all reads agree even where the time has not yet come.
  let pinned: number | undefined;

  async function find(reader: Connection, horizon: Horizon | undefined): Promise<number> {
    if (moment instanceof Date) {
      return horizon && time < horizon.time
        ? -1
        : (((await lastTxBy(reader, time)) ?? horizon)?.id ?? 0);
    }
    const newest = await newestTxIdIn(reader);
    if (moment <= newest) return moment;
    throw new BothyError(
      "E_HISTORY_INVALID",
      `asOf: there is no ${label} yet. The newest is ${newest}.`,
    );
  }

  async function txId(): Promise<number> {
    const reader = readerOf({ database });
    const horizon = await readHorizon(reader);
    const id = pinned ?? (await find(reader, horizon));
    pinned ??= id;
    if (!horizon || pinned >= horizon.id) return pinned;
    const oldest = `transaction ${horizon.id}, ${new Date(horizon.time).toISOString()}`;
    throw new BothyError(
      "E_HISTORY_PRUNED",
      `asOf: ${label} has been pruned. History starts at ${oldest}.`,
    );
  }

  return { txId, rewrite: async (statement) => rewrite(database, await txId(), statement) };
}
