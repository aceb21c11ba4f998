import { existsSync, mkdirSync, realpathSync, writeFileSync } from "node:fs";
import { dirname } from "node:path";
import { setImmediate as nextLoopTurn, setTimeout as sleep } from "node:timers/promises";
import Sqlite from "better-sqlite3";
import { BothyError } from "../../../schema/error.ts";
import type { Engine, EngineLog, Transaction } from "../engine.ts";
import { saveSnapshot } from "./backup.ts";
import { sqliteConnection } from "./connection.ts";
import { sqliteDialect } from "./dialect.ts";
import { codeOfError, fromSqliteError } from "./errors.ts";
import { keepSpace, type SpaceKeeper } from "./free-space.ts";
import { sqliteHeartbeats } from "./heartbeats.ts";
import { type SqliteThread, ThreadLost } from "./thread.ts";
import { longReader } from "./thread-connection.ts";
import { threadPool } from "./thread-pool.ts";
import { threadTransaction } from "./thread-transaction.ts";
import { sqliteTransaction } from "./transaction.ts";
import { undoStoreChooser } from "./undo-store.ts";
import { type SqliteFile, walOf } from "./wal.ts";

const longestLockWaitSeconds = 120;
const lockRetryMs = 1;
/**
 * SQLite answers at once, so a run of transactions would never let timers fire or requests in, and
 * its process would look dead. It pauses for them this often.
 */
const pauseEveryMs = 50;
/** SQLite cannot tell one process of another's commit, so watchers are woken this often. */
const pollMs = 25;

// `synchronous = full` puts each commit on disk before it is reported. `secure_delete` overwrites
// deleted rows, which `erase` relies on.
const pragmas = "pragma journal_mode = wal; pragma synchronous = full; pragma secure_delete = on";

/** Tries again while another process holds the lock. SQLite's own wait stops the event loop. */
async function whenUnlocked(attempt: () => unknown): Promise<void> {
  let deadline: number | undefined;
  while (true) {
    try {
      await attempt();
      return;
    } catch (cause) {
      // Both SQLITE_BUSY and our E_DB_BUSY.
      if (!codeOfError(cause).includes("BUSY")) throw cause;
      deadline ??= performance.now() + longestLockWaitSeconds * 1000;
      if (performance.now() >= deadline) {
        const message =
          `Another program has kept the database locked for ${longestLockWaitSeconds} s. ` +
          "End its transaction.";
        throw new BothyError("E_DB_BUSY", message, { cause, status: 503 });
      }
    }
    await sleep(lockRetryMs);
  }
}

async function openForWriting(file: string): Promise<Sqlite.Database> {
  let db: Sqlite.Database | undefined;
  try {
    mkdirSync(dirname(file), { recursive: true });
    // Made here, because SQLite would let every user of the machine read it.
    if (!existsSync(file)) writeFileSync(file, "", { flag: "a", mode: 0o600 });
    db = new Sqlite(file, { timeout: 0 });
    await whenUnlocked(() => {
      // This lets free-space.ts shrink the file. It can be set only before the first write.
      const isNew = db?.pragma("page_count", { simple: true }) === 0;
      if (isNew) db?.exec("pragma auto_vacuum = incremental");
      db?.exec(pragmas);
    });
    return db;
  } catch (cause) {
    db?.close();
    const reason = (cause as Error).message;
    const message = `Could not open the database ${file}: ${reason}. Check DATABASE_URL.`;
    throw new BothyError("E_DB_UNAVAILABLE", message, { cause });
  }
}

/**
 * Opens a file with two connections. One writes, for one transaction at a time. The other reads,
 * and so never sees uncommitted work. Threads open more, for as long as they have work.
 */
export async function openSqlite(file: string, log: EngineLog = console): Promise<Engine> {
  const writingDb = await openForWriting(file);
  const readingDb = new Sqlite(file, { readonly: true });
  const heartbeats = sqliteHeartbeats(file);
  const writer = sqliteConnection(writingDb, heartbeats.afterStatement);
  const chooseUndoStore = undoStoreChooser(writer);
  let lastTurn: Promise<void> = Promise.resolve();
  let pausedAt = performance.now();

  /** Waits in line for the writing connection. Returns the function that passes it on. */
  async function takeTurn(): Promise<() => void> {
    const { promise: thisTurn, resolve: endTurn } = Promise.withResolvers<void>();
    const previousTurn = lastTurn;
    lastTurn = thisTurn;
    await previousTurn;
    if (performance.now() - pausedAt > pauseEveryMs) {
      await nextLoopTurn();
      pausedAt = performance.now();
    }
    return endTurn;
  }

  const reader = sqliteConnection(readingDb, heartbeats.afterStatement);
  const path = realpathSync(file);
  const threads = threadPool(path, pragmas, log);
  const sqliteFile: SqliteFile = { path, writingDb, readingDb, threads, takeTurn };
  const wal = walOf(sqliteFile);
  let spaceKeeper: SpaceKeeper | undefined;

  /** Undefined if there can be no thread. */
  async function beginInThread(onEnd: () => void): Promise<Transaction | undefined> {
    let thread: SqliteThread | undefined;
    const putBack = (): void => thread && threads.putBack(thread);
    try {
      thread = threads.take();
      await whenUnlocked(() => thread?.run({ sql: "begin immediate", on: "writer" }));
    } catch (error) {
      putBack();
      if (error instanceof ThreadLost) return undefined;
      throw fromSqliteError(error, "begin immediate");
    }
    return threadTransaction(thread, () => {
      putBack();
      onEnd();
    });
  }

  return {
    dialect: sqliteDialect,
    reader,
    longReader: longReader(threads, reader),
    namespace: "main.",
    heartbeats,

    async begin(mode, { small = false, long = false } = {}) {
      const endTurn = await takeTurn();
      const release = (): void => {
        if (mode === "schema") writingDb.pragma("foreign_keys = on");
        spaceKeeper?.noteWrite();
        endTurn();
      };
      try {
        const inThread = long && (await beginInThread(release));
        if (inThread) return inThread;
        // Foreign keys go off before BEGIN: inside a transaction the pragma does nothing,
        // and rebuilding a parent table would cascade into its children.
        if (mode === "schema") await whenUnlocked(() => writingDb.pragma("foreign_keys = off"));
        await whenUnlocked(() => {
          chooseUndoStore(small);
          writer.run("begin immediate");
        });
      } catch (error) {
        release();
        throw error;
      }
      return sqliteTransaction(writingDb, writer, release);
    },

    watch(wake) {
      const timer = setInterval(wake, pollMs).unref();
      return () => clearInterval(timer);
    },

    snapshot: (label) => saveSnapshot(file, label),

    // The write-ahead log holds old copies of pages until it is emptied.
    forgetDeleted() {
      spaceKeeper?.noteErasure();
      return wal.empty({ outlastsReads: true });
    },
    betweenSlices: wal.betweenSlices,

    takesOnSlack: (bytes) => spaceKeeper?.takesOnSlack(bytes) ?? false,

    giveSpaceBack(log) {
      spaceKeeper ??= keepSpace(sqliteFile, wal, log);
    },

    async close() {
      await spaceKeeper?.stop();
      await wal.settled();
      const endTurn = await takeTurn();
      // The writer closes last, and so can remove the write-ahead log.
      await threads.close();
      readingDb.close();
      writingDb.close();
      endTurn();
    },
  };
}
