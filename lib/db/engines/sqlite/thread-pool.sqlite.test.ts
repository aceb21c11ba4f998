import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import Sqlite from "better-sqlite3";
import { expect, onTestFinished, test, vi } from "vitest";
import { threadPool } from "./thread-pool.ts";
import { walOf } from "./wal.ts";

function start(pragmas = "") {
  const root = mkdtempSync(join(tmpdir(), "bothy-threads-test-"));
  const path = join(root, "app.db");
  const db = new Sqlite(path).exec("pragma journal_mode = wal; create table mine (text)");
  const warnings = [];
  const threads = threadPool(path, pragmas, { warn: (line) => warnings.push(line) });
  onTestFinished(async () => {
    vi.useRealTimers();
    await threads.close();
    db.close();
    rmSync(root, { recursive: true });
  });
  const wal = walOf({ path, writingDb: db, threads, takeTurn: async () => () => {} });
  return { db, threads, wal, warnings };
}

const quick = { sql: "select 1 as one" };
/** No thread can answer before the event loop turns, so until then every read is a slow one. */
const stopTheClock = () => vi.useFakeTimers({ toFake: ["setTimeout", "clearTimeout"] });
async function passWithoutTurning(ms) {
  for (let left = 20; left > 0; left--) await undefined;
  vi.advanceTimersByTime(ms);
  for (let left = 20; left > 0; left--) await undefined;
}

test("emptying the WAL gives way to a slow read, unless it is for an erasure", async () => {
  const { threads, wal } = start();
  stopTheClock();
  const reading = threads.read(quick);
  const emptying = wal.empty();
  await passWithoutTurning(100);
  expect(await emptying).toBe(false);

  const forErasure = wal.empty({ outlastsReads: true });
  await passWithoutTurning(100);
  const timersBefore = vi.getTimerCount();
  const later = threads.read(quick);
  // A read that has started has a timer for its warning.
  expect(vi.getTimerCount()).toBe(timersBefore + 1);
  expect(await forErasure).toBe(true);
  await Promise.all([reading, later]);
});

test("a read that runs for long is logged once, and a quick one is not", async () => {
  const { threads, warnings } = start();
  stopTheClock();
  await threads.read({ sql: "select 2" });
  const reading = threads.read(quick);
  await passWithoutTurning(60_000);
  await reading;
  expect(warnings).toEqual([expect.stringMatching(/has run for 10 s.*select 1 as one$/)]);
});

test("closing refuses the reads that have not started", async () => {
  const { threads } = start();
  const reads = Promise.allSettled(Array.from({ length: 6 }, () => threads.read(quick)));
  await threads.close();
  const outcomes = (await reads).map(({ value, reason }) => value?.rows[0].one ?? reason.code);
  expect(outcomes).toEqual([1, 1, 1, 1, "E_DB_CLOSED", "E_DB_CLOSED"]);
});

test("a thread never writes without its pragmas, even if they failed at first", async () => {
  const { db, threads } = start("begin immediate; commit; pragma secure_delete = on");
  const ask = () => threads.write({ sql: "pragma secure_delete" });
  db.exec("begin immediate");
  await expect(ask()).rejects.toMatchObject({ code: "SQLITE_BUSY" });
  db.exec("commit");
  expect((await ask()).rows).toEqual([{ secure_delete: 1 }]);
});
