import type { Connection } from "../engines/engine.ts";
import { newestTxIdIn } from "../engines/log-table.ts";
import { execute, query, write } from "../store/sql.ts";
import { type Database, type HasStore, storeOf } from "../store/store.ts";

// A position is a named place in the log: the last transaction that a durable listener has handled.
// Pruning never passes one.

/** Returns a position's transaction id. A new position starts at the newest transaction. */
export async function openPosition(ctx: HasStore, name: string): Promise<number> {
  const sql = "select tx from _bothy_positions where name = ?";
  const [existing] = await query<{ tx: number }>(ctx, sql, [name]);
  if (existing) return existing.tx;

  return write(ctx, async (writer) => {
    // Another process may have just made it. The update changes nothing, but returns that row.
    const [row] = await writer.values(
      `insert into _bothy_positions (name, tx) values (?, ?)
       on conflict (name) do update set tx = _bothy_positions.tx returning tx`,
      [name, await newestTxIdIn(writer)],
    );
    return Number(row?.[0]);
  });
}

/** Moves a position forward. It never moves back. */
export async function savePosition(ctx: HasStore, name: string, txId: number): Promise<void> {
  const sql = "update _bothy_positions set tx = ? where name = ? and tx < ?";
  await execute(ctx, sql, [txId, name, txId]);
}

export const listPositions = async (ctx: HasStore): Promise<{ name: string; id: number }[]> =>
  query(ctx, "select name, tx as id from _bothy_positions order by name");

export async function dropPosition(ctx: HasStore, name: string): Promise<void> {
  await execute(ctx, "delete from _bothy_positions where name = ?", [name]);
}

/** Each function gives a position that lives only in this process, while it has one. */
const passingPositions = new WeakMap<Database, Set<() => number | undefined>>();

/** Keeps this process from pruning past a position that is not stored. Returns the undoing. */
export function holdPosition(ctx: HasStore, position: () => number | undefined): () => void {
  const { database } = storeOf(ctx);
  const positions = passingPositions.get(database) ?? new Set();
  passingPositions.set(database, positions.add(position));
  return () => positions.delete(position);
}

/** `txId`, or the earliest position if that is before it. */
export async function notPastAnyPosition(
  ctx: HasStore,
  connection: Connection,
  txId: number,
): Promise<number> {
  const [row] = await connection.values("select min(tx) from _bothy_positions");
  const held = [...(passingPositions.get(storeOf(ctx).database) ?? [])];
  return Math.min(txId, Number(row?.[0] ?? txId), ...held.map((position) => position() ?? txId));
}
