import type { Connection } from "../engine.ts";

// Packing leaves dead rows far faster than autovacuum, which comes once a minute, expects them.

/** A larger log is left to autovacuum, since a stop waits for a VACUUM that is under way. */
const mostBytes = 1024 ** 3;
/** VACUUM reads all of the indexes, so it must have this share of the table to gain. */
const leastDeadShare = 0.1;

/** See `Dialect.vacuumLog`. */
export async function vacuumLog(
  connection: Connection,
  deadBytes: number,
  { shrink }: { shrink: boolean },
): Promise<void> {
  const [row] = await connection.values("select pg_total_relation_size('_bothy_log')");
  const bytes = Number(row?.[0]);
  if (bytes > mostBytes || deadBytes < bytes * leastDeadShare) return;
  await connection.run(`vacuum (skip_locked, truncate ${shrink}) _bothy_log`);
}
