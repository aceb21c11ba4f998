import { spawnSync } from "node:child_process";
import { mkdtempSync, rmSync, statSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import Sqlite from "better-sqlite3";
import { sql } from "drizzle-orm";
import { test } from "vitest";
import { z } from "zod";
import { startSystem, useConfig } from "../../../start.ts";
import { stopSystem } from "../../../system/lifecycle.ts";
import { doc, erase, op, pruneHistory, ref, submitTx, transact, useDb } from "../../index.ts";

const owner = doc("owner", { id: z.string() });
const note = doc("note", { ownerId: ref(owner, { onDelete: "cascade" }), text: z.string() });

/** A system with 20 MB in its log. `setUp` is SQL for a file that is there before its start. */
async function startLarge({ onTestFinished }, setUp?: string) {
  const root = mkdtempSync(join(tmpdir(), "bothy-space-test-"));
  const file = join(root, "app.db");
  if (setUp) new Sqlite(file).exec(`pragma journal_mode = wal; ${setUp}`).close();
  const lines: string[] = [];
  const keepLines = (sys) => {
    const info = (line) => lines.push(line);
    return { ...sys, log: Object.assign(Object.create(sys.log), { info }) };
  };
  const env = { DATABASE_URL: file, APP_SECRET: "0123456789abcdef".repeat(3), LOG_LEVEL: "silent" };
  const app = { schema: { owner, note }, features: [], root, env };
  const ctx = await startSystem(app, [useConfig, keepLines, useDb]);
  const other = new Sqlite(file);
  onTestFinished(async () => {
    other.close();
    await stopSystem(ctx);
    rmSync(root, { recursive: true });
  });

  await submitTx(ctx, [op.put(owner, { id: "a" }), op.put(owner, { id: "b" })]);
  // Rows of this size share their pages, and have none to themselves.
  await ctx.db.run(sql`insert into note (id, "ownerId", text)
    with recursive n (i) as (select 1 union all select i + 1 from n where i < 8000)
    select i, iif(i % 100, 'a', 'b'), hex(randomblob(600)) from n`);
  const megabytes = () => (statSync(file).size + statSync(`${file}-wal`).size) / 1e6;
  return { ctx, other, megabytes, lines };
}

async function deleteAndPrune(ctx) {
  await submitTx(ctx, [op.delete(owner, "a")]);
  await pruneHistory(ctx, new Date());
}

const oldFile = "create table mine (text unique)";

test.concurrent.for([
  ["pruning a new file", undefined, deleteAndPrune],
  ["erasing from a new file", undefined, (ctx) => erase(ctx, owner, "a")],
  ["pruning a file with no auto_vacuum", oldFile, deleteAndPrune],
])("%s gives space back, and keeps every row and rowid", async ([, setUp, free], context) => {
  const { ctx, other, megabytes } = await startLarge(context, setUp);
  const kept = other.prepare(`select rowid, * from note where "ownerId" = 'b'`);
  const before = kept.all();
  context.expect(megabytes()).toBeGreaterThan(20);

  await free(ctx);
  await context.expect.poll(megabytes).toBeLessThan(3);
  context.expect(kept.all()).toEqual(before);
  context.expect(other.pragma("integrity_check", { simple: true })).toBe("ok");
  context.expect(other.pragma("auto_vacuum", { simple: true })).toBe(2);
  await submitTx(ctx, [op.delete(owner, "b")]);
  context.expect(kept.all()).toEqual([]);
});

test.concurrent.for([
  ["reads", "begin; select count(*) from note"],
  ["has the lock", "begin immediate"],
])("while another program %s, a file shrinks only afterwards", async ([, holding], context) => {
  const { ctx, other, megabytes } = await startLarge(context, oldFile);
  await deleteAndPrune(ctx);
  other.exec(holding);
  await sleep(4000);
  context.expect(megabytes()).toBeGreaterThan(20);
  context.expect(other.prepare("select count(*) from note").pluck().get()).toBe(80);
  other.exec("commit");
  await context.expect.poll(megabytes).toBeLessThan(3);
});

test.concurrent("a large WAL is emptied even while writes go on", async (context) => {
  const { ctx, other } = await startLarge(context);
  await ctx.db.run(sql`create table mine as select zeroblob(70000000)`);
  const walBytes = () => statSync(`${other.name}-wal`).size;
  context.expect(walBytes()).toBeGreaterThan(70e6);
  for (let id = 0; walBytes() > 10e6; id++) {
    context.expect(id).toBeLessThan(1000);
    await Promise.all([submitTx(ctx, [op.put(owner, { id: String(id) })]), sleep(20)]);
  }
});

test.concurrent("a file is not rebuilt if that could change rowids", async (context) => {
  const setUp = "create table mine (text); insert into mine (rowid, text) values (7, '')";
  const { ctx, other, lines } = await startLarge(context, setUp);
  await deleteAndPrune(ctx);
  await context.expect.poll(() => lines.join()).toContain("the rowids of the table mine");
  context.expect(other.prepare("select rowid from mine").pluck().get()).toBe(7);
});

test.concurrent("no piece of an erased row stays in a page's unused part", async (context) => {
  const { ctx, other } = await startLarge(context);
  const owners = Array.from({ length: 20 }, (_, n) => `o${n}`);
  await submitTx(
    ctx,
    owners.map((id) => op.put(owner, { id })),
  );
  // Rows that grow and shrink are moved from page to page.
  for (let round = 1; round <= 20; round++) {
    await ctx.db.run(sql`insert into note (id, "ownerId", text)
      with recursive n (i) as (select 0 union all select i + 1 from n where i < 299)
      select 'n' || i, 'o' || (i % 20), replace(hex(zeroblob(i * ${round} * 37 % 90)), '00', '<secret>')
      from n where true on conflict (id) do update set text = excluded.text`);
  }
  await transact(ctx, async (tx) => {
    for (const id of owners) await erase(tx, owner, id);
  });

  // Another process reads it, since closing the file here would drop SQLite's locks on it.
  const hasPiece = () => spawnSync("grep", ["-qa", "<secret>", other.name]).status === 0;
  context.expect(hasPiece()).toBe(true);
  await context.expect.poll(hasPiece).toBe(false);
});

test("packing moves no row, and the room that it leaves in pages comes back", async (context) => {
  const { ctx, other, megabytes } = await startLarge(context);
  await ctx.db.run(sql`insert into note (id, "ownerId", text)
    with recursive n (i) as (select 0 union all select i + 1 from n where i < 299)
    select 'n' || i, 'a', replace(hex(zeroblob(10 + i * 37 % 400)), '00', '<secret>') from n`);
  for (let round = 0; round < 20; round++) {
    await ctx.db.run(sql`update note set "ownerId" = ${"ba"[round % 2]} where id glob 'n*'`);
  }
  // This keeps the file from being rebuilt, which would hide any piece that packing had left.
  const writing = setInterval(() => submitTx(ctx, [op.put(owner, { id: `${Date.now()}` })]), 300);
  context.onTestFinished(() => clearInterval(writing));
  const whole = other
    .prepare(`select count(*) from _bothy_log where length(before) > 1000`)
    .pluck();
  await context.expect.poll(() => whole.get()).toBe(0);

  await transact(ctx, async (tx) => {
    for (let n = 0; n < 300; n++) await erase(tx, note, `n${n}`);
  });
  context.expect(spawnSync("grep", ["-qa", "<secret>", other.name]).status).toBe(1);
  clearInterval(writing);
  const before = megabytes();
  await context.expect.poll(megabytes).toBeLessThan(before - 10);
});
