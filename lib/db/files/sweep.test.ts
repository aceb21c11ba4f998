import { mkdirSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { sql } from "drizzle-orm";
import { expect, test, vi } from "vitest";
import { z } from "zod";
import { seededRandom } from "../../../scripts/tests/soak/random.ts";
import { queue } from "../../jobs/index.ts";
import { attachment } from "../../schema/attachment.ts";
import { originalKey, thumbnailsPrefix } from "../../storage/keys.ts";
import { storageOf } from "../../storage/open-storage.ts";
import { insertSession, mergeSessionData } from "../../web/session/session-table.ts";
import { failure } from "../db.fixture.ts";
import { doc, erase, op, pruneHistory, submitTx, transact } from "../index.ts";
import { packAll } from "../log/packing.fixture.ts";
import { execute, query } from "../store/sql.ts";
import { longReaderOf } from "../store/store.ts";
import { album, idsOf, post, withFiles } from "./files.fixture.ts";
import { discardFiles } from "./remove-files.ts";

const pruneAll = (ctx) => pruneHistory(ctx, new Date(Date.now() + 1000));
const emptyLog = (ctx) => execute(ctx, "update _bothy_log set before = null, after = null");

test.each([1, 2])("the stored files are those that a model names, with seed %i", async (seed) => {
  const { ctx, store, storedIds, sweepTomorrow } = await withFiles();
  const { below, pick } = seededRandom(`files ${seed}`);
  // For each document, the files that it names now, and those that its versions name.
  const model = new Map(["a", "b", "c"].map((id) => [id, { now: {}, past: [] }]));
  const filesOf = ({ cover, photos = [] }) => [...(cover ? [cover] : []), ...photos];
  const named = () => [...model.values()].flatMap(({ now, past }) => [...filesOf(now), ...past]);
  const someFile = () => (below(3) === 0 && named().length > 0 ? pick(named()) : store());

  for (let step = 0; step < 45; step++) {
    const id = pick([...model.keys()]);
    const entry = model.get(id);
    async function change(fields) {
      await submitTx(ctx, [op.merge(post, id, { body: "long ".repeat(400), ...fields })]);
      entry.past.push(...filesOf(entry.now));
      entry.now = { ...entry.now, ...fields };
    }
    const roll = below(12);
    if (roll < 4) await change({ cover: await someFile() });
    else if (roll < 7) await change({ photos: [await someFile(), await someFile()] });
    else if (roll === 7) await packAll(ctx);
    else if (roll === 8) {
      await submitTx(ctx, [op.delete(post, id)]);
      model.set(id, { now: {}, past: [...entry.past, ...filesOf(entry.now)] });
    } else if (roll === 9) {
      await erase(ctx, post, id);
      model.set(id, { now: {}, past: [] });
    } else if (roll === 10) {
      await pruneAll(ctx);
      for (const one of model.values()) one.past = [];
    } else {
      await store("abandoned");
      await sweepTomorrow();
    }
    expect(storedIds(), `step ${step}, roll ${roll}`).toEqual(idsOf(...named()));
  }
});

test("erase removes a cascade's files and thumbnails, however they were written", async () => {
  const { ctx, store, paths, storedIds } = await withFiles();
  const [first, second, shared, waiting] = await Promise.all([store(), store(), store(), store()]);
  await (await storageOf(ctx)).put(`${thumbnailsPrefix(first.id)}small`, [Buffer.from("x")]);
  await submitTx(ctx, [
    op.put(album, { id: "a", cover: first }),
    op.update(album, "a", { cover: shared }),
    op.put(post, { id: "other", cover: shared, body: `See /files/${first.id} or "${second.id}"` }),
  ]);
  await ctx.db.insert(post).values({ id: "p", albumId: "a", cover: second });

  const rolledBack = transact(ctx, async (tx) => {
    await erase(tx, album, "a");
    throw new Error("No");
  });
  await failure(rolledBack);
  expect(paths()).toHaveLength(5);
  await transact(ctx, (tx) => erase(tx, album, "a"));
  expect(storedIds()).toEqual(idsOf(shared, waiting));
  expect(paths()).toHaveLength(2);
  expect(await query(ctx, "select id from _bothy_files where is_doubted = 1")).toEqual([]);
});

test("erase finds a file that only a packed version's base still names", async () => {
  const { ctx, store, storedIds } = await withFiles();
  const cover = await store();
  await submitTx(ctx, [op.put(post, { id: "a", cover, body: "long ".repeat(400) })]);
  for (let edit = 0; edit < 3; edit++) {
    await submitTx(ctx, [op.update(post, "a", { photos: [await store()] })]);
  }
  await submitTx(ctx, [op.delete(post, "a")]);
  await submitTx(ctx, [op.put(album, { id: "newest" })]);
  await packAll(ctx);
  const [first] = await query(ctx, "select time from _bothy_log order by seq limit 1");
  await execute(ctx, "update _bothy_log set time = ? where seq = 1", [first.time - 1000]);
  await pruneHistory(ctx, new Date(first.time - 500));
  const sql = "select seq from _bothy_log where coalesce(before, '') || coalesce(after, '') like ?";
  expect(await query(ctx, sql, [`%${cover.id}%`])).toEqual([]);
  expect(storedIds()).toContain(cover.id);

  await erase(ctx, post, "a");
  expect(storedIds()).toEqual(new Set());
});

test("a file is kept wherever its value is, and one with no record is left alone", async () => {
  const paper = doc("paper", { scan: attachment() });
  const { ctx, folder, store, storedIds, startWith, sweepTomorrow } = await withFiles({ album });
  const [inJob, inDoneJob, inSession, inOwnTable, inOddType, inNewerRelease] = await Promise.all(
    [1, 2, 3, 4, 5, 6].map(() => store()),
  );
  const addJob = `insert into _bothy_jobs (queue, state, state_at, priority, created_at, input)
    values ('q', ?, 0, 0, 0, ?)`;
  await execute(ctx, addJob, ["failed", JSON.stringify({ file: inJob })]);
  await execute(ctx, addJob, ["done", JSON.stringify({ file: inDoneJob })]);
  const addSession = `insert into _bothy_sessions (id, data, created_at, expires_at)
    values ('s', ?, 0, 0)`;
  await execute(ctx, addSession, [JSON.stringify({ draft: inSession })]);
  await submitTx(await startWith({ album, paper }), [op.put(paper, { scan: inNewerRelease })]);
  await ctx.db.run(sql`create table archive (n integer, value jsonb, note name)`);
  await ctx.db.run(sql`insert into archive values (1, ${JSON.stringify(inOwnTable)}, null)`);
  await ctx.db.run(sql`insert into archive values (2, null, ${`{"id":"${inOddType.id}"}`})`);
  const stranger = { id: `file_${"1".repeat(32)}` };
  mkdirSync(dirname(join(folder, originalKey(stranger.id))), { recursive: true });
  writeFileSync(join(folder, originalKey(stranger.id)), "another database's");

  await pruneAll(ctx);
  expect(storedIds().size).toBe(7);
  await sweepTomorrow();
  expect(storedIds()).toEqual(
    idsOf(inJob, inSession, inOwnTable, inOddType, inNewerRelease, stranger),
  );
});

/** Runs `work` once, just after a sweep has read the files that a table names. */
function afterReading(ctx, table, work) {
  const reader = longReaderOf(ctx.store.database);
  const { values } = reader;
  const spy = vi.spyOn(reader, "values").mockImplementation(async (text, params) => {
    const rows = await values.call(reader, text, params);
    if (text.includes(`from "${table}"`) && rows.length === 0) {
      spy.mockRestore();
      await work();
    }
    return rows;
  });
}

test("a file that is named during a sweep stays", async () => {
  const { ctx, store, storedIds, sweepTomorrow } = await withFiles();
  const cover = await store();
  afterReading(ctx, "_bothy_bases", async () => {
    await submitTx(ctx, [op.put(album, { id: "a", cover })]);
    await emptyLog(ctx);
  });
  await sweepTomorrow();
  expect(await ctx.db.select().from(album)).toHaveLength(1);
  expect(storedIds()).toEqual(idsOf(cover));
});

test.each(["job", "session"])("a file that moves to a %s during a sweep stays", async (place) => {
  const mail = queue("mail", { input: z.object({ file: attachment() }) }, () => {});
  const { ctx, store, storedIds, sweepTomorrow } = await withFiles();
  const [file, { session }] = [await store(), await insertSession(ctx, {})];
  afterReading(ctx, "_bothy_sessions", () =>
    place === "job"
      ? submitTx(ctx, [op.enqueue(mail, { file })])
      : mergeSessionData(ctx, session.id, { file }),
  );
  await sweepTomorrow();
  expect(storedIds()).toEqual(idsOf(file));
});

test("erasures in one transaction share a sweep, and one that meets no file has none", async () => {
  const { ctx, store } = await withFiles();
  for (const id of ["a", "b"]) await submitTx(ctx, [op.put(post, { id, cover: await store() })]);
  await submitTx(ctx, [op.put(post, { id: "plain" })]);
  const sweep = vi.spyOn(ctx.store.database.sweepFiles, "doubted");
  await erase(ctx, post, "plain");
  expect(sweep).not.toHaveBeenCalled();
  await transact(ctx, (tx) => erase(tx, post, "a").then(() => erase(tx, post, "b")));
  expect(sweep).toHaveBeenCalledOnce();
});

test.each([
  // As for a document with no history, after some minutes.
  ["dropped later", (ctx) => afterReading(ctx, "post", () => emptyLog(ctx))],
  ["pruned at once", pruneAll],
])("a file that plain SQL moves during a sweep stays, with the move %s", async (_, forget) => {
  const { ctx, store, storedIds, sweepTomorrow } = await withFiles();
  const cover = await store();
  await ctx.db.insert(post).values({ id: "p", cover });
  await emptyLog(ctx);
  afterReading(ctx, "album", async () => {
    await ctx.db.insert(album).values({ id: "a", cover });
    await ctx.db.delete(post);
    await forget(ctx);
  });
  await sweepTomorrow();
  expect(await ctx.db.select().from(post)).toEqual([]);
  expect(storedIds()).toEqual(idsOf(cover));
});

test("a removal that the storage refuses is finished later", async () => {
  const { ctx, store, paths } = await withFiles();
  const [named, unnamed] = [await store(), await store()];
  await submitTx(ctx, [op.put(post, { id: "a", cover: named })]);
  await discardFiles(ctx, [named.id, unnamed.id]);
  expect(paths()).toHaveLength(1);

  vi.spyOn(await storageOf(ctx), "remove").mockRejectedValueOnce(new Error("Away"));
  await erase(ctx, post, "a");
  expect(paths()).toHaveLength(1);
  await ctx.store.database.sweepFiles.doubted();
  expect(paths()).toEqual([]);
  expect(await query(ctx, "select id from _bothy_removed_files")).toEqual([]);
});

test("a file that could not be discarded goes once the database takes writes again", async () => {
  const { ctx, store, paths } = await withFiles();
  const { id } = await store();
  vi.spyOn(ctx.store.database.engine, "begin").mockRejectedValueOnce(new Error("Full"));
  await failure(discardFiles(ctx, [id]));
  expect(paths()).toHaveLength(1);
  await ctx.store.database.sweepFiles.doubted();
  expect(paths()).toEqual([]);
});
