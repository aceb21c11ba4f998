import { createRequire } from "node:module";
import { Worker } from "node:worker_threads";
import { holdsUpExit } from "../../../system/exit-at-once.ts";
import type { Params } from "../engine.ts";

// A worker thread with connections of its own, for a statement that would hold up the event loop.

export interface ThreadStatement {
  sql: string;
  params?: Params;
  /** Whether to give each row as a list, and not as an object. */
  asLists?: boolean;
  /** Whether to give every integer as a bigint. */
  wide?: boolean;
  /** Whether it may be several statements. They then give no rows. */
  isScript?: boolean;
  /** By default, the reader. "transaction" is the writer, which must have one open. */
  on?: "writer" | "transaction";
}

export interface ThreadResult {
  rows: object[];
  changes: number;
}

type ThreadAnswer = ThreadResult | { failure: { message: string; code?: string } };

export interface SqliteThread {
  /** Runs statements in order. Rejects with SQLite's error, or with a {@link ThreadLost}. */
  run(statement: ThreadStatement): Promise<ThreadResult>;
  isLost(): boolean;
  end(): Promise<void>;
}

/** Says that a thread could not start, or has ended without an answer. */
export class ThreadLost extends Error {}

/** How long a thread's statement waits for another connection's lock. */
const lockWaitMs = { reading: 5000, writing: 50 };

// This is text because a file could not be found in the same way from the source, the package and
// an app's bundle.
const program = `
  const { parentPort, workerData } = require("node:worker_threads");
  const { driver, file, pragmas } = workerData;
  const Sqlite = require(driver);
  const reader = new Sqlite(file, { readonly: true, timeout: ${lockWaitMs.reading} });
  let writer;

  function openWriter() {
    const db = new Sqlite(file, { fileMustExist: true, timeout: ${lockWaitMs.writing} });
    try {
      return db.exec(pragmas);
    } catch (error) {
      // Without its pragmas, it would erase and not overwrite.
      db.close();
      throw error;
    }
  }

  function run({ sql, params = [], asLists = false, wide = false, isScript, on }) {
    if (on) writer ??= openWriter();
    const db = on ? writer : reader;
    // SQLite may roll back by itself, as on a full disk.
    if (on === "transaction" && !db.inTransaction) throw new Error("The transaction has ended");
    if (isScript) {
      db.exec(sql);
      return { rows: [], changes: 0 };
    }
    const statement = db.prepare(sql);
    if (!statement.reader) return { rows: [], changes: statement.run(params).changes };
    return { rows: statement.raw(asLists).safeIntegers(wide).all(params), changes: 0 };
  }

  parentPort.on("message", (statement) => {
    if (statement === "end") {
      reader.close();
      writer?.close();
      return parentPort.close();
    }
    try {
      parentPort.postMessage(run(statement));
    } catch ({ message, code }) {
      parentPort.postMessage({ failure: { message, code } });
    }
  });`;

function startWorker(file: string, pragmas: string): Worker {
  try {
    const driver = createRequire(import.meta.url).resolve("better-sqlite3");
    // With none of the process's options, which could load a compiler or a tracer into it.
    const plain = { execArgv: [], env: {} };
    return new Worker(program, { ...plain, eval: true, workerData: { driver, file, pragmas } });
  } catch (cause) {
    throw new ThreadLost("Could not start a thread for SQLite", { cause });
  }
}

/** `pragmas` are for the connection that writes. */
export function startThread(file: string, pragmas: string): SqliteThread {
  const worker = startWorker(file, pragmas);
  const waiting: PromiseWithResolvers<ThreadAnswer>[] = [];
  let lost: ThreadLost | undefined;
  let cause: unknown;
  worker.on("message", (answer) => waiting.shift()?.resolve(answer));
  worker.on("error", (error) => {
    cause = error;
  });
  const exited = new Promise<void>((resolve) => {
    worker.on("exit", () => {
      lost = new ThreadLost("A thread for SQLite has ended", { cause });
      for (const { reject } of waiting) reject(lost);
      resolve();
    });
  });

  return {
    async run(statement) {
      if (lost) throw lost;
      // Only a thread that is at work keeps the process alive.
      worker.ref();
      try {
        worker.postMessage(statement);
        const asked = Promise.withResolvers<ThreadAnswer>();
        waiting.push(asked);
        const answer = await holdsUpExit(asked.promise);
        if ("rows" in answer) return answer;
        throw Object.assign(new Error(answer.failure.message), { code: answer.failure.code });
      } finally {
        if (waiting.length === 0) worker.unref();
      }
    },

    isLost: () => lost !== undefined,

    end() {
      worker.ref();
      worker.postMessage("end");
      return exited;
    },
  };
}
