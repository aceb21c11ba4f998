import { execFile, execFileSync } from "node:child_process";
import * as fs from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { promisify } from "node:util";
import {
  op,
  openFile,
  startSystem,
  stopSystem,
  storeFile,
  submitTx,
  useConfig,
  useDb,
} from "bothy";
import { vi } from "vitest";
import { readReport } from "../../../../backups/report.ts";
import { execute } from "../../../../db/store/sql.ts";
import { findPaths } from "../../../../system/paths.ts";
import { note } from "../databases/databases.fixture.ts";
import { databaseOf } from "../databases/open-database.ts";
import { aroundRestore } from "./command.ts";
import { restoreAt } from "./restore-at.ts";
import { runRound } from "./round.ts";
import { openRecords } from "./state.ts";

export const password = "correct-horse-battery";

/** Puts before the real restic a script that notes each command, and runs a test's hook for it. */
export function watchRestic() {
  const real = execFileSync("which", ["restic"], { encoding: "utf8" }).trim();
  const folder = fs.mkdtempSync(join(tmpdir(), "bothy-restic-"));
  const script = `#!/bin/sh
    echo "$*" >>../calls
    [ ! -e "../before-$1" ] || . "../before-$1"
    exec ${real} "$@"`;
  fs.writeFileSync(join(folder, "restic"), script, { mode: 0o755 });
  vi.stubEnv("PATH", `${folder}:${process.env.PATH}`);
  const env = { ...process.env, RESTIC_PASSWORD: password, TZ: "UTC" };
  /** Runs restic as a person would, on their own machine. */
  const restic = async (repository: string, ...args: string[]) =>
    (await promisify(execFile)(real, ["--no-cache", "--repo", repository, ...args], { env }))
      .stdout;
  return { folder, real, env, restic };
}

let databasesMade = 0;

/** A server's home as a first deploy leaves it, with the app running. */
export async function newServer({ onTestFinished }, settings: Record<string, string>) {
  const home = fs.mkdtempSync(join(tmpdir(), "bothy-site-"));
  const paths = findPaths(join(home, "releases/1"));
  for (const folder of [paths.config, join(home, "backups"), join(home, "storage")]) {
    fs.mkdirSync(folder, { recursive: true });
  }
  fs.symlinkSync("../../storage", paths.storage);
  const site = { home, paths };
  const files = join(home, "storage/files");

  function configure(changes = {}) {
    const lines = Object.entries({ RESTIC_PASSWORD: password, ...settings, ...changes });
    const text = lines.map(([name, value]) => `${name}="${value}"\n`).join("");
    fs.writeFileSync(join(paths.config, "prod.secret.env"), text);
  }
  configure();

  const DATABASE_URL = settings.DATABASE_URL ?? join(paths.storage, "prod.db");
  const env = { APP_ENV: "test", DATABASE_URL, FILES_URL: files };
  const start = () =>
    startSystem({ root: paths.root, schema: { note }, features: [], env }, [useConfig, useDb]);
  let ctx = await start();
  // A test's tables are made with no migration, and a deployed app's never are.
  const sql = "insert into _bothy_migrations values ('first', '', ?) on conflict do nothing";
  await execute(ctx, sql, [Date.now() + databasesMade++]);
  onTestFinished(async () => {
    await stopSystem(ctx);
    fs.rmSync(home, { recursive: true });
  });

  async function swap(file: string) {
    await stopSystem(ctx);
    const database = await databaseOf(paths);
    await database.swapIn(file, join(home, "backups", `replaced${database.extension}`));
    ctx = await start();
  }
  const callsFile = join(home, "calls");
  fs.writeFileSync(callsFile, "");

  return {
    site,
    files,
    configure,
    ctx: () => ctx,
    report: () => readReport(paths),
    /** Runs a round as the timer would, however long a busy machine took over the last. */
    round() {
      this.changeRecords({ notBefore: undefined });
      return runRound(site, { scheduled: true });
    },
    /** Returns restic's commands since the last time. */
    takeCalls() {
      const calls = fs.readFileSync(callsFile, "utf8").split("\n").filter(Boolean);
      fs.writeFileSync(callsFile, "");
      return calls;
    },
    before: (command: string, script: string) =>
      fs.writeFileSync(join(home, `before-${command}`), script),
    changeRecords(state, report = {}) {
      const records = openRecords(site);
      Object.assign(records.state, state);
      Object.assign(records.report, report);
      records.save();
    },
    restore: (at: string, { filesOnly = false } = {}) =>
      aroundRestore(site, { adopts: false }, () =>
        restoreAt(site, at, filesOnly ? undefined : swap),
      ),
    /** Adds a note whose file holds the same text. */
    async add(text: string) {
      const paper = await storeFile(ctx, new File([text], "paper.txt"));
      await submitTx(ctx, [op.put(note, { text, paper })]);
      return paper;
    },
    /** Returns the text in each note's file. */
    async papers() {
      const notes = await ctx.db.select().from(note);
      const read = async ({ paper }) => new Response(await openFile(ctx, paper)).text();
      return (await Promise.all(notes.map(read))).sort();
    },
  };
}
