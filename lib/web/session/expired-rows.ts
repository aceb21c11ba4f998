import { execute } from "../../db/store/sql.ts";
import { perSystem } from "../../system/per-system.ts";
import type { Ctx } from "../../system/system.ts";

const intervalMs = 60_000;
/** When each table was last swept. */
const lastSweeps = (): Map<string, number> => new Map();

/**
 * Deletes a library table's rows that are past their `expires_at`, at most once a minute. Whatever
 * adds rows calls this, so a table cannot grow without being swept, and no scheduler has to run.
 */
export async function deleteExpiredRows(ctx: Ctx, table: `_bothy_${string}`): Promise<void> {
  const sweptAt = perSystem(ctx, lastSweeps);
  const now = Date.now();
  if (now - (sweptAt.get(table) ?? 0) < intervalMs) return;

  sweptAt.set(table, now);
  await execute(ctx, `delete from ${table} where expires_at <= ?`, [now]);
}
