import { statSync } from "node:fs";
import { open } from "node:fs/promises";
import { setImmediate as nextLoopTurn } from "node:timers/promises";
import type Sqlite from "better-sqlite3";
import { ThreadLost } from "./thread.ts";
import type { ThreadPool } from "./thread-pool.ts";

// SQLite writes changed pages to its write-ahead log (WAL). The commit that takes it past 1,000
// pages also copies them into the database, which is a checkpoint. That is quick after ordinary
// writes. After a large one it would hold up the event loop, so it is left to a thread.

const pagesPerCheckpoint = 1000;
/** Ordinary writes keep the WAL under this size. */
const usualBytes = 5_000_000;
/** SQLite's own `journal_size_limit` would have some commit cut it, on the event loop. */
const mostBytes = 64 * 1024 * 1024;
/** How long new reads are held back for the sake of emptying it. */
const firstPatienceMs = 100;
const patienceWhenHugeMs = 1000;

/** What those who look after a database's files need from its engine. */
export interface SqliteFile {
  /** With every link followed, since the WAL lies beside the real file. */
  path: string;
  writingDb: Sqlite.Database;
  readingDb: Sqlite.Database;
  threads: ThreadPool;
  /** Waits in line for the right to write. Returns the function that passes it on. */
  takeTurn(): Promise<() => void>;
}

export interface Wal {
  /** Whether it is larger than ordinary writes leave it. */
  isLarge(): boolean;
  /** Whether it must be emptied even while writes go on. */
  isOverdue(): boolean;
  /** See `Engine.betweenSlices`. */
  betweenSlices(): Promise<void>;
  /**
   * Checkpoints it, and cuts it to nothing. Returns false if another program was in the way, or a
   * slow read of ours. With `outlastsReads`, it waits for those however long they take.
   */
  empty(options?: { outlastsReads?: boolean }): Promise<boolean>;
  /** Resolves once every call of `empty` so far has ended. */
  settled(): Promise<unknown>;
}

export function walOf({ path, writingDb, threads, takeTurn }: SqliteFile): Wal {
  const walPath = `${path}-wal`;
  const size = (): number => statSync(walPath, { throwIfNoEntry: false })?.size ?? 0;
  const isLarge = (): boolean => size() > usualBytes;
  let commitsCheckpoint = true;

  function letCommitsCheckpoint(isAllowed: boolean): void {
    if (commitsCheckpoint === isAllowed) return;
    writingDb.pragma(`wal_autocheckpoint = ${isAllowed ? pagesPerCheckpoint : 0}`);
    commitsCheckpoint = isAllowed;
  }

  /** The next commit then has little left to wait for. */
  async function syncInBackground(): Promise<void> {
    // Closing a file drops the process's locks on it, but SQLite has none on this one.
    await using file = await open(walPath, "r+");
    await file.datasync();
  }

  /** Undefined if the WAL is too small to need a thread, or if there can be none. */
  async function checkpointInThread(mode: string): Promise<{ busy: number }[] | undefined> {
    if (!isLarge()) return undefined;
    try {
      const { rows } = await threads.write({ sql: `pragma wal_checkpoint(${mode})` });
      return rows as { busy: number }[];
    } catch (error) {
      if (!(error instanceof ThreadLost)) throw error;
      return undefined;
    }
  }

  async function truncate(): Promise<boolean> {
    const fromThread = await checkpointInThread("truncate");
    const [result] =
      fromThread ?? (writingDb.pragma("wal_checkpoint(truncate)") as { busy: number }[]);
    if (result?.busy !== 0) return false;
    if (fromThread) await syncInBackground();
    letCommitsCheckpoint(true);
    return true;
  }

  function readsEndWithin(ms: number): Promise<boolean> {
    const { promise, resolve } = Promise.withResolvers<boolean>();
    const timer = setTimeout(resolve, ms, false);
    threads.readsEnded().then(() => resolve(true));
    return promise.finally(() => clearTimeout(timer));
  }

  async function empty(patienceMs: number, outlastsReads: boolean): Promise<boolean> {
    // A read holds on to the WAL. Ours are waited for first, while writes can still go on.
    const resumeReads = threads.pauseReads();
    if (!(await readsEndWithin(patienceMs))) {
      resumeReads();
      if (!outlastsReads) return false;
      await threads.readsEnded();
      // With ever more patience, since slow reads may overlap without end.
      return empty(patienceMs * 2, outlastsReads);
    }

    let timer: NodeJS.Timeout | undefined;
    let endTurn: (() => void) | undefined;
    try {
      await checkpointInThread("passive");
      // The transaction whose turn it is may itself be waiting for a read.
      let hasResumed = false;
      timer = setTimeout(() => {
        hasResumed = true;
        resumeReads();
      }, patienceMs);
      endTurn = await takeTurn();
      clearTimeout(timer);
      if (!hasResumed) return await truncate();
    } finally {
      endTurn?.();
      resumeReads();
    }
    return empty(patienceMs * 2, outlastsReads);
  }

  let lastEmptying: Promise<unknown> = Promise.resolve();

  return {
    isLarge,
    // Reads that overlap without end would let it grow without end.
    isOverdue: () => !commitsCheckpoint || size() > mostBytes,

    async betweenSlices() {
      if (!isLarge()) return nextLoopTurn();
      letCommitsCheckpoint(false);
      await syncInBackground();
    },

    empty({ outlastsReads = false } = {}) {
      const patienceMs = size() > mostBytes ? patienceWhenHugeMs : firstPatienceMs;
      // One at a time, since a checkpoint gives up when it meets another.
      const emptying = lastEmptying.then(() => empty(patienceMs, outlastsReads));
      lastEmptying = emptying.catch(() => {});
      return emptying;
    },

    settled: () => lastEmptying,
  };
}
