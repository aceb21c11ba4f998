import { newestTxIdIn } from "../engines/log-table.ts";
import { execute, type HasStore, query, write } from "../store/sql.ts";

/** A named place in the log, which pruning never passes. A new one starts at the newest transaction. */
export async function openPosition(ctx: HasStore, name: string): Promise<number> {
  const [row] = await query<{ tx: number }>(ctx, "select tx from _bothy_positions where name = ?", [
    name,
  ]);
  if (row) return row.tx;
  return write(ctx, async (writer) => {
    const [made] = await writer.values(
      `insert into _bothy_positions (name, tx) values (?, ?)
       on conflict (name) do update set tx = _bothy_positions.tx returning tx`,
      [name, await newestTxIdIn(writer)],
    );
    return Number(made?.[0]);
  });
}

/** Moves a position forward. It never moves back. */
export async function savePosition(ctx: HasStore, name: string, txId: number): Promise<void> {
  await execute(ctx, "update _bothy_positions set tx = ? where name = ? and tx < ?", [
    txId,
    name,
    txId,
  ]);
}

export const listPositions = async (ctx: HasStore): Promise<{ name: string; id: number }[]> =>
  query(ctx, "select name, tx as id from _bothy_positions order by name");

export async function dropPosition(ctx: HasStore, name: string): Promise<void> {
  await execute(ctx, "delete from _bothy_positions where name = ?", [name]);
}
