import { execute } from "../../db/store/sql.ts";
import { perSystem } from "../../system/per-system.ts";
import type { Ctx } from "../../system/system.ts";

const intervalMs = 60_000;
const lastSweeps = (): Map<string, number> => new Map();

/**
 * Deletes a library table's rows that are past their `expires_at`, at most once a minute. Whatever adds rows calls
 * it, so a table cannot grow without being swept, and no scheduler has to be running.
 */
export async function sweep(ctx: Ctx, table: `_bothy_${string}`): Promise<void> {
  const swept = perSystem(ctx, lastSweeps);
  const now = Date.now();
  if (now - (swept.get(table) ?? 0) < intervalMs) return;
  swept.set(table, now);
  await execute(ctx, `delete from ${table} where expires_at <= ?`, [now]);
}
