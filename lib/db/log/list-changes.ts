import { isDeepStrictEqual } from "node:util";
import { BothyError } from "../../schema/error.ts";
import { didYouMean } from "../../schema/suggest.ts";
import type { Ctx } from "../../system/system.ts";
import { type AnyDoc, type Doc, infoOf } from "../documents/doc.ts";
import { query } from "../store/sql.ts";
import { storeOf } from "../store/store.ts";
import { noHistory } from "./as-of.ts";
import { type Change, erasedImage, type LogRow, logColumns, transactionsOf } from "./log.ts";

/** A change, with the transaction that made it. */
export interface LoggedChange<D> extends Change<D> {
  txId: number;
  time: Date;
  actor: string | undefined;
}

interface ChangeFilter<D> {
  /** Values that the document had before the change, or after it. */
  where?: Partial<D>;
  /** Only transactions before this one. For the next page, pass the last `txId`. */
  before?: number;
  /** By default, 50. A transaction is never split, so there may be more. */
  limit?: number;
}

const rowsAtOnce = 500;
// `|| ''` keeps the engines off the index by table, which would sort all of its rows for each page.
const ofTable = `select ${logColumns} from _bothy_log where tbl || '' = ? and coalesce(before, after) <> '${erasedImage}'`;

/**
 * The changes to one type of document, newest first, deletions included: what an audit page shows.
 *
 * @example await listChanges(ctx, expense, { where: { groupId }, limit: 20 });
 */
export async function listChanges<T extends AnyDoc>(
  ctx: Ctx,
  table: T,
  { where = {}, before = Number.MAX_SAFE_INTEGER, limit = 50 }: ChangeFilter<Doc<T>> = {},
): Promise<LoggedChange<Doc<T>>[]> {
  const { database, past, reads } = storeOf(ctx);
  const { name, history, fieldsByName } = infoOf(table);
  if (!history) throw noHistory(name);
  const wanted = Object.entries(where);
  for (const [key] of wanted.filter(([field]) => !fieldsByName.has(field))) {
    const hint = didYouMean(key, fieldsByName.keys());
    throw new BothyError(
      "E_DOC_INVALID",
      `listChanges(${name}): ${JSON.stringify(key)} is not a field of ${name}.${hint}`,
    );
  }
  reads?.add(name);
  const fits = (doc: Change["before"]): boolean =>
    !!doc && wanted.every(([key, value]) => isDeepStrictEqual(doc[key], value));
  const newest = (await past?.txId()) ?? Number.MAX_SAFE_INTEGER;
  const read = (sql: string, ...params: number[]) =>
    query<LogRow>({ store: { database } }, `${ofTable} ${sql}`, [name, ...params]);

  const found: LoggedChange<Doc<T>>[] = [];
  for (let below = before; found.length < limit; ) {
    const rows = await read(
      "and seq < ? and coalesce(tx, seq) <= ? order by seq desc limit ?",
      below,
      newest,
      rowsAtOnce,
    );
    const oldest = rows.at(-1);
    if (!oldest) break;
    const restOfOldest = await read("and seq >= ? and seq < ? order by seq", oldest.tx, oldest.seq);
    for (const { id: txId, time, actor, changes } of transactionsOf(database, [
      ...restOfOldest,
      ...rows.reverse(),
    ]).reverse()) {
      if (found.length >= limit) break;
      for (const change of changes) {
        if (fits(change.before) || fits(change.after))
          found.push({ ...(change as Change<Doc<T>>), txId, time, actor });
      }
    }
    below = oldest.tx;
    // SQLite answers without waiting, so a long search would otherwise hold up every other request.
    if (found.length < limit && rows.length === rowsAtOnce) await new Promise(setImmediate);
  }
  return found;
}
