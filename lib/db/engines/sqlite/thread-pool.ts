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

export interface ThreadPool {
  read(statement: ThreadStatement): Promise<ThreadResult>;
  /** Runs a statement on a connection that can write. It never waits for a read. */
  write(statement: ThreadStatement): Promise<ThreadResult>;
  /** A thread for several statements. It must be put back before the pool is closed. */
  take(): SqliteThread;
  putBack(thread: SqliteThread): void;
  /** Makes new reads wait. Resolves when the others have ended, with the function that resumes. */
  pauseReads(): Promise<() => void>;
  /** Waits for the statements that have been asked for, and ends the threads. */
  close(): Promise<void>;
}

export function threadPool(file: string, pragmas: string): ThreadPool {
  const idle: { thread: SqliteThread; timer: NodeJS.Timeout }[] = [];
  /** Statements that run or wait, and threads that are ending. */
  const unfinished = new Set<Promise<unknown>>();
  const runningReads = new Set<Promise<unknown>>();
  /** Each starts a read, oldest first. */
  const waitingReads: (() => void)[] = [];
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

  function startReads(): void {
    while (waitingReads.length > 0 && pauses.size === 0 && runningReads.size < mostReads) {
      waitingReads.shift()?.();
    }
  }

  return {
    read(statement) {
      const { promise, resolve } = Promise.withResolvers<ThreadResult>();
      waitingReads.push(() => resolve(keepIn(runningReads, run(statement)).finally(startReads)));
      startReads();
      return keepIn(unfinished, promise);
    },

    write: (statement) => keepIn(unfinished, run({ ...statement, on: "writer" })),
    take,
    putBack,

    async pauseReads() {
      const pause = {};
      pauses.add(pause);
      await Promise.allSettled(runningReads);
      return () => {
        pauses.delete(pause);
        startReads();
      };
    },

    async close() {
      while (unfinished.size > 0 || idle.length > 0) {
        endLongestIdle();
        await Promise.allSettled(unfinished);
      }
    },
  };
}
