import type { EngineLog } from "../engine.ts";
import { closedError } from "../errors.ts";
import {
  type SqliteThread,
  startThread,
  type ThreadResult,
  type ThreadStatement,
} from "./thread.ts";

// Threads are started when a statement finds none free, and are ended when they have been idle.

/** More than one, so that a quick read does not wait behind a slow one. */
const mostReads = 4;
const idleMs = 20_000;
const longReadSeconds = 10;
/** The app's own query comes after the `with` clauses that make it see the past. */
const loggedEndOfSql = 300;

const longReadWarning = (sql: string): string =>
  `A read of the past has run for ${longReadSeconds} s. SQLite cannot interrupt it, and the ` +
  "process cannot stop until it ends. If it never does, send SIGTERM or press Ctrl-C twice. " +
  `Its SQL ends with: ${sql.replace(/\s+/g, " ").slice(-loggedEndOfSql)}`;

export interface ThreadPool {
  read(statement: ThreadStatement): Promise<ThreadResult>;
  /** Runs a statement on a connection that can write. It never waits for a read. */
  write(statement: ThreadStatement): Promise<ThreadResult>;
  /** A thread for several statements. It must be put back before the pool is closed. */
  take(): SqliteThread;
  putBack(thread: SqliteThread): void;
  /** Makes new reads wait. Returns the function that resumes them. */
  pauseReads(): () => void;
  /** Resolves when the reads that are running now have ended. */
  readsEnded(): Promise<unknown>;
  /** Refuses the reads that wait, finishes the other statements, and ends the threads. */
  close(): Promise<void>;
}

export function threadPool(file: string, pragmas: string, log: EngineLog): ThreadPool {
  const idle: { thread: SqliteThread; timer: NodeJS.Timeout }[] = [];
  /** Statements that run or wait, and threads that are ending. */
  const unfinished = new Set<Promise<unknown>>();
  const runningReads = new Set<Promise<unknown>>();
  /** Oldest first. */
  const waitingReads: { start(): void; reject(error: Error): void }[] = [];
  const pauses = new Set<object>();

  function keepIn<T>(set: Set<Promise<unknown>>, work: Promise<T>): Promise<T> {
    const kept: Promise<T> = work.finally(() => set.delete(kept));
    set.add(kept);
    return kept;
  }

  function endLongestIdle(): void {
    const longest = idle.shift();
    clearTimeout(longest?.timer);
    if (longest) keepIn(unfinished, longest.thread.end());
  }

  // The one that was used last, so that those which a rush has left over come to an end.
  function take(): SqliteThread {
    const free = idle.pop();
    clearTimeout(free?.timer);
    return free?.thread ?? startThread(file, pragmas);
  }

  function putBack(thread: SqliteThread): void {
    if (!thread.isLost()) idle.push({ thread, timer: setTimeout(endLongestIdle, idleMs).unref() });
  }

  async function run(statement: ThreadStatement): Promise<ThreadResult> {
    const thread = take();
    try {
      return await thread.run(statement);
    } finally {
      putBack(thread);
    }
  }

  async function runRead(statement: ThreadStatement): Promise<ThreadResult> {
    const warn = (): void => log.warn(longReadWarning(statement.sql));
    const timer = setTimeout(warn, longReadSeconds * 1000).unref();
    try {
      return await run(statement);
    } finally {
      clearTimeout(timer);
    }
  }

  function startReads(): void {
    while (waitingReads.length > 0 && pauses.size === 0 && runningReads.size < mostReads) {
      waitingReads.shift()?.start();
    }
  }

  return {
    read(statement) {
      const { promise, resolve, reject } = Promise.withResolvers<ThreadResult>();
      const start = (): void =>
        resolve(keepIn(runningReads, runRead(statement)).finally(startReads));
      waitingReads.push({ start, reject });
      startReads();
      return keepIn(unfinished, promise);
    },

    write: (statement) => keepIn(unfinished, run({ ...statement, on: "writer" })),
    take,
    putBack,

    pauseReads() {
      const pause = {};
      pauses.add(pause);
      return () => {
        pauses.delete(pause);
        startReads();
      };
    },

    readsEnded: () => Promise.allSettled(runningReads),

    async close() {
      for (const { reject } of waitingReads.splice(0)) reject(closedError());
      while (unfinished.size > 0 || idle.length > 0) {
        endLongestIdle();
        await Promise.allSettled(unfinished);
      }
    },
  };
}
