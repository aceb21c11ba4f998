import { BothyError } from "../../schema/error.ts";
import type { Ctx } from "../../system/system.ts";
import { type AnyDoc, type Doc, infoOf } from "../documents/doc.ts";
import { isStorableText } from "../documents/field.ts";
import { dbFor } from "../queries/driver.ts";
import { openScope, perform } from "../store/commit.ts";
import { query } from "../store/sql.ts";
import { type Store, storeOf, type Writer } from "../store/store.ts";
import { op } from "../writes/op.ts";
import { submitTx } from "../writes/submit.ts";
import { noHistory, pastOf } from "./as-of.ts";
import { erasedImage, type LogRow, logColumns, transactionsOf } from "./log.ts";

/**
 * A read-only ctx in which `lookup`, `history` and `ctx.db` see the documents as they were just after a transaction,
 * or at a time.
 *
 * @example await lookup(asOf(ctx, new Date("2030-01-01")), user, id);
 */
export function asOf<C extends Ctx>(ctx: C, moment: number | Date): C {
  if (
    moment instanceof Date
      ? Number.isNaN(moment.getTime())
      : !(Number.isSafeInteger(moment) && moment >= 0)
  ) {
    throw new BothyError(
      "E_HISTORY_INVALID",
      `asOf takes the id of a committed transaction or a Date, not ${moment}.`,
    );
  }
  const outer = storeOf(ctx);
  const store = { ...outer, scope: undefined, past: pastOf(outer, moment) };
  return { ...ctx, store, db: dbFor(store) };
}

/** A document as one transaction left it. */
export interface Version<D> {
  txId: number;
  time: Date;
  actor: string | undefined;
  /** Undefined where the transaction deleted it. */
  doc: D | undefined;
}

/** A document's committed versions, oldest first. With `limit`, only the newest so many. */
export async function history<T extends AnyDoc>(
  ctx: Ctx,
  table: T,
  id: string,
  { limit = Number.MAX_SAFE_INTEGER }: { limit?: number } = {},
): Promise<Version<Doc<T>>[]> {
  const { database, past, reads } = storeOf(ctx);
  const { name, history: kept } = infoOf(table);
  if (!kept) throw noHistory(name);
  reads?.add(name);
  if (!(Number.isSafeInteger(limit) && limit >= 0)) {
    throw new BothyError(
      "E_HISTORY_INVALID",
      `history: limit must be a whole number, not ${limit}.`,
    );
  }
  if (typeof id !== "string" || !isStorableText(id)) return [];
  const own = `from _bothy_log where tbl = ? and doc = ? and coalesce(tx, seq) <= ?
    and coalesce(before, after) <> '${erasedImage}'`;
  const params = [name, id, (await past?.txId()) ?? Number.MAX_SAFE_INTEGER];
  // A version may take several rows, and some rows come to no version, so `limit` rows may be too few.
  for (let size = limit; ; size = Math.min(size * 4, Number.MAX_SAFE_INTEGER)) {
    const rows = await query<LogRow>(
      { store: { database } },
      `select ${logColumns} ${own}
       and seq >= (select min(tx) from (select coalesce(tx, seq) as tx ${own} order by seq desc limit ?) newest)
       order by seq`,
      [...params, ...params, size],
    );
    const versions = transactionsOf(database, rows).flatMap(({ id: txId, time, actor, changes }) =>
      changes.map(({ after }) => ({ txId, time, actor, doc: after as Doc<T> | undefined })),
    );
    if (versions.length >= limit || rows.length < size) return versions.slice(-limit);
  }
}

async function lastSeq(writer: Writer): Promise<number> {
  await writer.flush();
  return Number((await writer.values("select max(seq) from _bothy_log"))[0]?.[0]);
}

/** Rows are emptied and not deleted, so that no id is used twice. */
async function scrub(writer: Writer, since: number, table: string, id: string): Promise<void> {
  await writer.flush();
  const empty = "update _bothy_log set before = null, after = null where";
  const deleted = "from _bothy_log where seq > ? and after is null";
  await writer.run(`${empty} seq <= ? and (tbl, doc) in (select tbl, doc ${deleted})`, [
    since,
    since,
  ]);
  await writer.run(`${empty} seq <= ? and tbl = ? and doc = ?`, [since, table, id]);
  await writer.run(
    `update _bothy_log set before = '${erasedImage}' where seq > ? and after is null`,
    [since],
  );
}

/**
 * Deletes a document and all its versions, and likewise each document that the deletion cascades to.
 * Listeners see a deletion whose `before` holds only the id.
 */
export async function erase(ctx: Ctx, table: AnyDoc, id: string): Promise<void> {
  const outer = storeOf(ctx);
  const eraseIn = async (store: Store): Promise<void> => {
    const since = await perform(store, undefined, lastSeq);
    await submitTx({ ...ctx, store }, [op.delete(table, id)]);
    await perform(store, undefined, (writer) => scrub(writer, since, infoOf(table).name, id));
  };
  await openScope(outer, { actor: ctx.user?.id, exclusive: true, timeoutSeconds: 600 }, eraseIn);
  if (!outer.scope) await outer.database.engine.forgetDeleted();
}
