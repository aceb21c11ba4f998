import { setTimeout as sleep } from "node:timers/promises";
import { logTable } from "../../../../../db/engines/log-table.ts";
import { BothyError } from "../../../../../schema/error.ts";
import type { AdminSession } from "./session.ts";

/** A running app reads the library's tables once a second or more. */
const watchMs = 2500;
const pollMs = 100;
const lockNotAvailable = "55P03";
const deadlockDetected = "40P01";

const selectAnyOther = `select from pg_stat_activity
  where datname = current_database() and pid <> pg_backend_pid() and usename is not null`;

const selectLibraryTables = `select format('%I.%I', schemaname, tablename) as identity
  from pg_tables where schemaname = $1 and tablename = any($2)`;

const selectWaiting = `select from pg_locks
  where not granted and pg_backend_pid() = any(pg_blocking_pids(pid))`;

const inUseError = (): BothyError =>
  new BothyError(
    "E_BACKUP_IN_USE",
    "Another machine or program is using the app's tables, so nothing was restored. On each " +
      "other machine, run: sudo systemctl stop app@blue; sudo systemctl stop app@green. " +
      "Restore again, and then ./task restart them.",
  );

/**
 * Throws if a process still runs on the app's tables: it would go on from its place in a log that
 * is gone. A connection alone proves nothing, since it may be a pooler's or another app's. So this
 * locks the tables that an app polls, and sees whether anyone comes to wait.
 */
export async function checkNobodyElse({ rows, home }: AdminSession): Promise<void> {
  if ((await rows(selectAnyOther)).length === 0) return;
  const polled = [logTable, "_bothy_messages", "_bothy_jobs", "_bothy_leases", "_bothy_sessions"];
  const tables = await rows<{ identity: string }>(selectLibraryTables, [home, polled]);
  if (tables.length === 0) return;

  await rows("begin read write");
  try {
    await rows(`set local lock_timeout = ${watchMs}`);
    await rows(`lock table ${tables.map(({ identity }) => identity).join(", ")}`).catch((error) => {
      const isHeld = error.code === lockNotAvailable || error.code === deadlockDetected;
      throw isHeld ? inUseError() : error;
    });
    for (let waitedMs = 0; waitedMs < watchMs; waitedMs += pollMs) {
      await sleep(pollMs);
      if ((await rows(selectWaiting)).length > 0) throw inUseError();
    }
  } finally {
    await rows("rollback");
  }
}
