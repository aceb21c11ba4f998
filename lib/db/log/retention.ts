import { BothyError } from "../../schema/error.ts";
import type { Ctx } from "../../system/system.ts";
import { documentsOf, infoOf } from "../documents/doc.ts";
import type { Connection } from "../engines/engine.ts";
import { writeMeta } from "../store/meta.ts";
import { query, write } from "../store/sql.ts";
import { readerOf, storeOf } from "../store/store.ts";
import { type Horizon, lastTxBy, readHorizon } from "./as-of.ts";

/** Long enough for every running process to have read what it follows. */
const graceMs = 5 * 60_000;
/** Small enough that other writes do not wait long. */
const rowsPerStep = 5000;

/** The last transaction up to `txId` that every durable listener has handled. */
async function handledUpTo(connection: Connection, txId: number): Promise<number> {
  const [[slowest] = []] = await connection.values("select min(tx) from _bothy_positions");
  return Math.min(txId, Number(slowest ?? txId));
}

// The newest row is emptied but stays, because the next id follows from it.
async function removeRows(
  connection: Connection,
  where: string,
  params: unknown[],
): Promise<number> {
  const newest = "(select max(seq) from _bothy_log)";
  await connection.run(
    `update _bothy_log set before = null, after = null where seq = ${newest} and ${where}`,
    params,
  );
  const some = `select seq from _bothy_log where seq < ${newest} and ${where} limit ${rowsPerStep}`;
  return connection.run(`delete from _bothy_log where seq in (${some})`, params);
}

/** The condition for the rows of transactions up to an id, which it takes three times. */
const upTo = `coalesce(tx, seq) <= ? and seq < coalesce(
  (select seq from _bothy_log where seq > ? and coalesce(tx, seq) > ? order by seq limit 1), ${Number.MAX_SAFE_INTEGER})`;

/**
 * Drops the history up to a time, but never what a durable listener has yet to handle. The documents stay as they are.
 * The setting `HISTORY_DAYS` does this by itself.
 */
export async function pruneHistory(ctx: Ctx, until: Date): Promise<void> {
  if (!(until instanceof Date) || Number.isNaN(until.getTime())) {
    throw new BothyError("E_HISTORY_INVALID", `pruneHistory takes a Date, not ${until}.`);
  }
  const last = await lastTxBy(readerOf(storeOf(ctx)), until.getTime());
  if (!last) return;
  const txId = await write(ctx, async (writer) => {
    const [horizon] = await writer.all<Horizon>(
      "select coalesce(tx, seq) as id, time from _bothy_log where seq <= ? order by seq desc limit 1",
      [await handledUpTo(writer, last.id)],
    );
    const old = await readHorizon(writer);
    if (!horizon || (old && old.id >= horizon.id)) return old?.id ?? 0;
    await writeMeta(writer, "horizon", horizon);
    return horizon.id;
  });
  while (
    (await write(ctx, (writer) => removeRows(writer, upTo, [txId, txId, txId]))) === rowsPerStep
  );
}

/** Drops what has outlived its use: old history, old messages, and the changes of documents that keep no history. */
export async function sweep(sys: Ctx, now = Date.now()): Promise<void> {
  const { HISTORY_DAYS } = sys.config;
  const settled = now - graceMs;
  if (HISTORY_DAYS !== undefined)
    await pruneHistory(sys, new Date(Math.min(now - HISTORY_DAYS * 86_400_000, settled)));

  const stale =
    "from _bothy_messages where time < ? and id < (select max(id) from _bothy_messages)";
  if ((await query(sys, `select 1 ${stale} limit 1`, [settled])).length > 0) {
    await write(sys, (writer) => writer.run(`delete ${stale}`, [settled]));
  }

  const unkept = documentsOf(sys.schema).filter((table) => !infoOf(table).history);
  const last = unkept.length > 0 ? await lastTxBy(readerOf(sys.store), settled) : undefined;
  if (!last) return;
  for (const { name } of unkept.map(infoOf)) {
    const step = async (writer: Connection): Promise<number> =>
      removeRows(writer, "tbl = ? and coalesce(tx, seq) <= ?", [
        name,
        await handledUpTo(writer, last.id),
      ]);
    while ((await write(sys, step)) === rowsPerStep);
  }
}
