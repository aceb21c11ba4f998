import { statfsSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import type { Logger } from "pino";
import { codeOfError } from "./errors.ts";
import type { SqliteFile, Wal } from "./wal.ts";

// SQLite keeps the pages of deleted rows for later use. This gives them back to the disk, from a
// thread, once writes have paused. A file with `auto_vacuum` can do so a few pages at a time. One
// without must be rebuilt by VACUUM, which gives it that setting too. So must a file with much
// *slack*, which is the room that rows leave inside their pages when they shrink.

const megabyte = 1_000_000;
const lookEveryMs = 1000;
/** Another program, such as a replicator, may hold on to the WAL for good. */
const slowestLookMs = 16_000;
/** Where writes never pause, the pages are given back after this many looks. */
const mostBusyLooks = 60;
const afterFailureMs = 3_600_000;
const leastFreeBytes = megabyte;
const pagesPerSlice = 1000;
/** Long enough for a writer in another process to get the lock. */
const betweenSlicesMs = 3;
/** Writes wait for VACUUM, which takes about a second for each 100 MB that is in use. */
const mostBytesToRebuild = 200 * megabyte;
/** After an erasure it gives no space back, so it is done only where it is brief, and seldom. */
const afterErasure = { mostBytes: 100 * megabyte, everyMs: 600_000 };
const leastFreeShareToRebuild = 0.25;
/** VACUUM makes a temporary copy, and another in the WAL. The third is room for other writes. */
const copiesToRebuild = 3;
const incrementalMode = 2;

/** VACUUM keeps the rowids of any table with a primary key or an index. */
const selectRenumberedTable = `select name from pragma_table_list t
  where schema = 'main' and type in ('table', 'shadow') and name not glob 'sqlite_*'
    and not exists (select 1 from pragma_index_list(t.name))
    and not exists (select 1 from pragma_table_info(t.name) where pk)`;

export interface SpaceKeeper {
  /** Has it look at the files soon. It costs next to nothing. */
  noteWrite(): void;
  /**
   * Has it rebuild the file in a pause. When SQLite moves a row to another page, it may leave a
   * piece in the unused part of the old one, which no deletion overwrites.
   */
  noteErasure(): void;
  /** See `Engine.takesOnSlack`. */
  takesOnSlack(bytes: number): boolean;
  /** Resolves once it no longer uses the database. */
  stop(): Promise<void>;
}

export function keepSpace(file: SqliteFile, wal: Wal, log: Logger): SpaceKeeper {
  const { path, readingDb, threads, takeTurn } = file;
  const pragma = (name: string): number => Number(readingDb.pragma(name, { simple: true }));
  const freeBytes = (): number => pragma("freelist_count") * pragma("page_size");
  const bytesInUse = (): number => pragma("page_count") * pragma("page_size") - freeBytes();
  let timer: NodeJS.Timeout | undefined;
  let looking: Promise<void> = Promise.resolve();
  let hasWritten = false;
  let isStopped = false;
  /** Changes with each commit, by any process. */
  let lastVersion: number | undefined;
  let delayMs = lookEveryMs;
  let busyLooks = 0;
  /** Whether pages have been given back since the WAL was last emptied. */
  let hasShrunk = false;
  let hasAdvised = false;
  let failedAt = -Infinity;
  /** Since the file was last rebuilt. */
  let erasureCount = 0;
  let rebuiltAt = -Infinity;
  /** By about how much rows have shrunk since the slack was last measured. */
  let shrunkBytes = 0;

  async function writeInTurn(sql: string): Promise<void> {
    const endTurn = await takeTurn();
    try {
      await threads.write({ sql, isScript: true });
      hasShrunk = true;
    } finally {
      endTurn();
    }
  }

  async function dropFreePages(): Promise<void> {
    // Counted first, so that it ends even if other writes keep freeing pages.
    for (let left = pragma("freelist_count"); left > 0 && !isStopped; left -= pagesPerSlice) {
      // A checkpoint cuts the file, which takes long if it is left until the end.
      await writeInTurn(`pragma incremental_vacuum(${pagesPerSlice}); pragma wal_checkpoint`);
      await sleep(betweenSlicesMs);
    }
  }

  function obstacleToRebuilding(usedBytes: number): string | undefined {
    if (usedBytes > mostBytesToRebuild) return "writes would wait too long for it";
    const { bavail, bsize } = statfsSync(path);
    if (bavail * bsize < usedBytes * copiesToRebuild) return "the disk has too little room for it";
    const table = readingDb.prepare(selectRenumberedTable).pluck().get();
    return table ? `it could change the rowids of the table ${table}` : undefined;
  }

  async function rebuild(): Promise<void> {
    const erasures = erasureCount;
    await writeInTurn("pragma auto_vacuum = incremental; vacuum");
    erasureCount -= erasures;
    rebuiltAt = performance.now();
  }

  async function rebuildAfterErasure(): Promise<void> {
    const usedBytes = bytesInUse();
    if (usedBytes > afterErasure.mostBytes || obstacleToRebuilding(usedBytes)) erasureCount = 0;
    else if (performance.now() - rebuiltAt > afterErasure.everyMs) await rebuild();
  }

  async function rebuildIfSlack(): Promise<void> {
    const measuredBytes = shrunkBytes;
    const sql = "select sum(unused) from dbstat('main', 1)";
    const { rows } = await threads.read({ sql, asLists: true });
    const [[slack] = []] = rows as number[][];
    await rebuildIfItPays(slack);
    shrunkBytes -= measuredBytes;
  }

  async function rebuildIfItPays(slack = 0): Promise<void> {
    const free = freeBytes() + slack;
    const total = pragma("page_count") * pragma("page_size");
    if (free < total * leastFreeShareToRebuild) return;
    const obstacle = obstacleToRebuilding(total - free);
    if (!obstacle) return rebuild();
    if (hasAdvised) return;
    hasAdvised = true;
    log.info(
      `${Math.round(free / megabyte)} MB of ${path} are unused. ` +
        `Only VACUUM can shrink this file, and ${obstacle}. To do it yourself, run ` +
        '"pragma auto_vacuum = incremental; vacuum" in the sqlite3 shell at a quiet time.',
    );
  }

  /** Returns whether there is nothing left to do. */
  async function look(): Promise<boolean> {
    const version = pragma("data_version");
    const isIdle = version === lastVersion;
    lastVersion = version;
    busyLooks = isIdle ? 0 : (busyLooks + 1) % mostBusyLooks;
    const isDue = busyLooks === 0 && performance.now() - failedAt > afterFailureMs;

    if (isDue && isIdle && erasureCount > 0) await rebuildAfterErasure();
    if (isDue && isIdle && shrunkBytes >= leastFreeBytes) await rebuildIfSlack();
    if (isDue && freeBytes() >= leastFreeBytes) {
      if (pragma("auto_vacuum") === incrementalMode) await dropFreePages();
      else if (isIdle) await rebuildIfItPays();
    }
    if (hasShrunk || wal.isOverdue() || (isIdle && wal.isLarge())) {
      if (!(await wal.empty())) {
        delayMs = Math.min(delayMs * 2, slowestLookMs);
        return false;
      }
      hasShrunk = false;
    }
    delayMs = lookEveryMs;
    return isIdle && erasureCount === 0;
  }

  async function lookAndGoOn(): Promise<void> {
    hasWritten = false;
    let isDone = false;
    try {
      isDone = await look();
    } catch (err) {
      // Another process has the lock, or else this is not worth trying again soon.
      isDone = !codeOfError(err).includes("BUSY");
      if (isDone && performance.now() - failedAt > afterFailureMs) {
        log.warn({ err }, "Could not give the database's free space back to the disk");
        failedAt = performance.now();
        // A failed VACUUM leaves its copy in the WAL, on a disk that may be full.
        isDone = false;
      }
    }
    timer = undefined;
    if (!isDone || hasWritten) lookSoon();
  }

  function lookSoon(): void {
    if (timer || isStopped) return;
    timer = setTimeout(() => {
      looking = lookAndGoOn();
    }, delayMs).unref();
  }

  lookSoon();
  return {
    noteWrite() {
      hasWritten = true;
      lookSoon();
    },
    noteErasure() {
      erasureCount++;
      lookSoon();
    },
    takesOnSlack(bytes) {
      if (obstacleToRebuilding(bytesInUse())) return false;
      shrunkBytes += bytes;
      lookSoon();
      return true;
    },
    stop() {
      isStopped = true;
      clearTimeout(timer);
      return looking;
    },
  };
}
