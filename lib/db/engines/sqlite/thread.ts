import { createRequire } from "node:module";
import { Worker } from "node:worker_threads";
import type { Params } from "../engine.ts";

// A worker thread with connections of its own, for a statement that would hold up the event loop.

export interface ThreadStatement {
  sql: string;
  params?: Params;
  /** Whether to give each row as a list, and not as an object. */
  asLists?: boolean;
  /** Whether to give every integer as a bigint. */
  wide?: boolean;
  /** Whether it needs a connection that can write. */
  writes?: boolean;
}

type ThreadAnswer = { rows: object[] } | { failure: { message: string; code?: string } };

export interface SqliteThread {
  /** Runs one statement at a time. Rejects with SQLite's error, or with a {@link ThreadLost}. */
  run(statement: ThreadStatement): Promise<object[]>;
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

  function run({ sql, params = [], asLists = false, wide = false, writes }) {
    if (writes) {
      writer ??= new Sqlite(file, { fileMustExist: true, timeout: ${lockWaitMs.writing} });
      writer.exec(pragmas);
    }
    const db = writes ? writer : reader;
    const statement = db.prepare(sql);
    if (statement.reader) return statement.raw(asLists).safeIntegers(wide).all(params);
    // Unlike run, exec takes a pragma through all its steps.
    if (writes) db.exec(sql);
    else statement.run(params);
    return [];
  }

  parentPort.on("message", (statement) => {
    if (statement === "end") {
      reader.close();
      writer?.close();
      return parentPort.close();
    }
    try {
      parentPort.postMessage({ rows: run(statement) });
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
  let waiting: PromiseWithResolvers<ThreadAnswer> | undefined;
  let lost: ThreadLost | undefined;
  let cause: unknown;
  worker.on("message", (answer) => waiting?.resolve(answer));
  worker.on("error", (error) => {
    cause = error;
  });
  const exited = new Promise<void>((resolve) => {
    worker.on("exit", () => {
      lost = new ThreadLost("A thread for SQLite has ended", { cause });
      waiting?.reject(lost);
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
        waiting = Promise.withResolvers();
        const answer = await waiting.promise;
        if ("rows" in answer) return answer.rows;
        throw Object.assign(new Error(answer.failure.message), { code: answer.failure.code });
      } finally {
        waiting = undefined;
        worker.unref();
      }
    },

    end() {
      worker.ref();
      worker.postMessage("end");
      return exited;
    },
  };
}
