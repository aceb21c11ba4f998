// Starts and kills the app's processes, and collects what they report.

import { type ChildProcess, spawn } from "node:child_process";
import { EventEmitter, once } from "node:events";
import { symlinkSync } from "node:fs";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { build } from "rolldown";
import type { AppOptions } from "./app.ts";
import type { ReportWord } from "./reports.ts";

/** How often each word has been reported with each id, by all processes together. */
export type Reports = (word: ReportWord) => Map<string, number>;

export interface AppProcess {
  isReady: boolean;
  /** What has begun and not ended, each as an activity, a space and an id. */
  underWay: Set<string>;
  child: ChildProcess;
  /** Resolves when the process has ended and all of its output has been read. */
  ended: Promise<unknown>;
}

export interface Fleet {
  /** Oldest first. */
  running: AppProcess[];
  reports: Reports;
  /** Aborts when a process logs an error, or ends by itself. */
  failed: AbortSignal;
  start(options: AppOptions): AppProcess;
  /** Has each process that is ready start some writes. */
  burst(): void;
  /** The next report of one of these words. Returns undefined if the time runs out first. */
  next(words: ReportWord[], timeoutMs: number): Promise<Heard | undefined>;
  kill(app: AppProcess): Promise<void>;
}

interface Heard {
  app: AppProcess;
  word: ReportWord;
  id: string;
}

/** Bundles the app into a folder, since it starts many times. Returns the program's path. */
export async function bundleApp(folder: string): Promise<string> {
  symlinkSync(join(import.meta.dirname, "../../../node_modules"), join(folder, "node_modules"));
  await build({
    input: join(import.meta.dirname, "app.ts"),
    platform: "node",
    external: ["better-sqlite3"],
    output: { dir: folder, entryFileNames: "app.mjs", chunkFileNames: "[name]-[hash].mjs" },
  });
  return join(folder, "app.mjs");
}

export function createFleet(program: string, env: Record<string, string>): Fleet {
  const running: AppProcess[] = [];
  const counts = new Map<ReportWord, Map<string, number>>();
  const events = new EventEmitter<{ report: [Heard] }>();
  const failure = new AbortController();

  function reports(word: ReportWord): Map<string, number> {
    const ids = counts.get(word) ?? new Map<string, number>();
    counts.set(word, ids);
    return ids;
  }

  function hear(app: AppProcess, line: string): void {
    const [, word, id = ""] = (/^([\w-]+) (.*)$/.exec(line) ?? []) as [
      string?,
      ReportWord?,
      string?,
    ];
    if (!word) {
      failure.abort(new Error(`The app logged an error: ${line}`));
      return;
    }
    reports(word).set(id, (reports(word).get(id) ?? 0) + 1);
    if (word === "ready") app.isReady = true;
    const [activity = "", edge] = word.split("-");
    if (edge === "begun") app.underWay.add(`${activity} ${id}`);
    if (edge === "ended") app.underWay.delete(`${activity} ${id}`);
    events.emit("report", { app, word, id });
  }

  function start(options: AppOptions): AppProcess {
    const child = spawn(process.execPath, [program, JSON.stringify(options)], {
      env,
      stdio: ["pipe", "pipe", "inherit"],
    });
    const app: AppProcess = {
      isReady: false,
      underWay: new Set(),
      child,
      ended: once(child, "close"),
    };
    // A write to a process that has ended fails, and its exit says more.
    child.stdin.on("error", () => {});
    createInterface(child.stdout).on("line", (line) => hear(app, line));
    child.on("exit", (code, signal) => {
      if (child.killed && signal === "SIGKILL") return;
      failure.abort(new Error(`The app ended by itself, with ${signal ?? `code ${code}`}.`));
    });
    running.push(app);
    return app;
  }

  function burst(): void {
    for (const { isReady, child } of running) if (isReady) child.stdin?.write("\n");
  }

  async function next(words: ReportWord[], timeoutMs: number): Promise<Heard | undefined> {
    failure.signal.throwIfAborted();
    const { promise, resolve, reject } = Promise.withResolvers<Heard | undefined>();
    const onFailure = (): void => reject(failure.signal.reason);
    function onReport(heard: Heard): void {
      if (words.includes(heard.word)) resolve(heard);
    }
    const timer = setTimeout(resolve, timeoutMs);
    events.on("report", onReport);
    failure.signal.addEventListener("abort", onFailure);
    try {
      return await promise;
    } finally {
      clearTimeout(timer);
      events.off("report", onReport);
      failure.signal.removeEventListener("abort", onFailure);
    }
  }

  async function kill(app: AppProcess): Promise<void> {
    running.splice(running.indexOf(app), 1);
    app.child.kill("SIGKILL");
    await app.ended;
  }

  return { running, reports, failed: failure.signal, start, burst, next, kill };
}
