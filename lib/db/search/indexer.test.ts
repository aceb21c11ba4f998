import { eq, sql } from "drizzle-orm";
import { expect, test, vi } from "vitest";
import { z } from "zod";
import { BothyError } from "../../schema/error.ts";
import { stopSystem } from "../../system/lifecycle.ts";
import { project, startDb } from "../db.fixture.ts";
import { follower } from "../following/following.fixture.ts";
import { doc, erase, listChanges, op, pruneHistory, ref, submitTx, transact } from "../index.ts";
import { sweep } from "../log/retention.ts";
import { matchesOf } from "./matches.ts";
import {
  entriesOf,
  found,
  indexPosts,
  post,
  postFields,
  putTitles,
  selectScored,
  unsearched,
} from "./search.fixture.ts";

const insertMany = (ctx, count: number, title: string) =>
  ctx.db.run(sql`
    with recursive numbers(n) as (select 1 union all select n + 1 from numbers where n < ${count})
    insert into post (id, title) select 'n' || n, ${title} from numbers`);

test("a search sees each write of a process that has no search, and then writes nothing", async () => {
  const { start } = await project();
  const [ctx, other] = [
    await start({ post }, { PACK_HISTORY: "false" }),
    await start({ post: unsearched }),
  ];
  await putTitles(other, { a: "red", b: "red", c: "red" });
  expect(await found(ctx, "red")).toEqual(["a", "b", "c"]);
  await other.db.update(post).set({ title: "blue" }).where(eq(post.id, "a"));
  await other.db.run(sql`delete from post where id = 'b'`);
  expect([await found(ctx, "red"), await found(ctx, "blue")]).toEqual([["c"], ["a"]]);
  expect(await indexPosts(ctx)).toEqual(["a", "c"]);

  const begin = vi.spyOn(ctx.store.database.engine, "begin");
  expect(await found(ctx, "red")).toEqual(["c"]);
  expect(begin).not.toHaveBeenCalled();
});

test("turning search on indexes the rows that exist, and a search waits for all", async () => {
  const { start } = await project();
  await insertMany(await start({ post: unsearched }), 1100, "old");
  const [one, two] = [await start({ post }), await start({ post })];
  // A transaction cannot wait for the index, so it reads the rows.
  expect(await transact(one, (tx) => found(tx, "old"))).toHaveLength(1100);

  const searches = Promise.all([found(one, "old"), found(two, "old")]);
  await putTitles(two, { a: "new", z: "new" });
  expect((await searches).map((ids) => ids.length)).toEqual([1100, 1100]);
  expect(await found(one, "new")).toEqual(["a", "z"]);
  expect(await indexPosts(one)).toHaveLength(1102);
});

test("a backlog of large rows is indexed whole", async () => {
  const ctx = await startDb({ post });
  await insertMany(ctx, 210, `${"-".repeat(2000)} end`);
  expect(await indexPosts(ctx)).toHaveLength(210);
  expect(await found(ctx, "end")).toHaveLength(210);
});

test("a search in transact sees its writes, and leaves them one entry of the log", async () => {
  const ctx = await startDb({ post });
  await putTitles(ctx, { a: "red", b: "red" });
  await indexPosts(ctx);
  await putTitles(ctx, { c: "red" });
  await transact({ ...ctx, user: { id: "ann" } }, async (tx) => {
    await putTitles(tx, { a: "blue" });
    await tx.db.run(sql`insert into post (id, title) values ('d', 'red')`);
    expect(await found(tx, "red")).toEqual(["b", "c", "d"]);
    expect(await found(ctx, "red")).toEqual(["a", "b", "c"]);
    await transact(tx, async (inner) => {
      await putTitles(inner, { e: "red" });
      expect(await found(inner, "red")).toEqual(["b", "c", "d", "e"]);
      expect(await found(tx, "red")).toEqual(["b", "c", "d", "e"]);
      throw new Error("undone");
    }).catch((error) => expect(error.message).toBe("undone"));
    await putTitles(tx, { f: "red" });
  });
  expect(await found(ctx, "red")).toEqual(["b", "c", "d", "f"]);
  const changes = (await listChanges(ctx, post)).filter(({ actor }) => actor === "ann");
  expect(changes.map(({ after }) => after.id).sort()).toEqual(["a", "d", "f"]);
  expect(new Set(changes.map(({ txId }) => txId)).size).toBe(1);
});

test("a search does not wait for another's open transaction", async () => {
  const ctx = await startDb({ post });
  await putTitles(ctx, { a: "red" });
  const [hasSearched, mayEnd] = [Promise.withResolvers(), Promise.withResolvers()];
  const open = transact(ctx, async (tx) => {
    await putTitles(tx, { b: "red" });
    hasSearched.resolve(await found(tx, "red"));
    await mayEnd.promise;
  });
  expect(await hasSearched.promise).toEqual(["a", "b"]);
  expect(await found(ctx, "red")).toEqual(["a"]);
  // Nor does its search keep others from committing, on the engine that has several writers.
  const written = putTitles(ctx, { c: "blue" });
  if (ctx.store.database.engine.dialect.name === "postgres") await written;
  mayEnd.resolve();
  await Promise.all([open, written]);
});

test.each([
  ["pruneHistory", {}, (ctx) => pruneHistory(ctx, new Date())],
  ["history: false", { history: false }, (ctx) => sweep(ctx, Date.now() + 3_600_000)],
])("changes that %s drops before they are indexed are found", async (_, options, prune) => {
  const { start } = await project();
  const ctx = await start({ post });
  const other = await start({ post: doc("post", postFields, options) });
  await putTitles(other, { a: "red", b: "red" });
  await indexPosts(ctx);
  await putTitles(other, { a: "blue", c: "red" });
  await submitTx(other, [op.delete(post, "b")]);
  await putTitles(other, { d: "red" });
  await prune(other);
  expect(await ctx.db.all(sql`select doc from _bothy_log`)).toEqual([{ doc: "d" }]);
  expect(await found(ctx, "red")).toEqual(["c", "d"]);
  expect(await indexPosts(ctx)).toEqual(["a", "c", "d"]);
});

test("an erasure takes entries with it at once, even in a process that has no search", async () => {
  const owner = doc("owner", { id: z.string() });
  const fields = { ...postFields, ownerId: ref(owner, { onDelete: "cascade" }).optional() };
  const { start } = await project();
  const ctx = await start({
    owner,
    post: doc("post", fields, { search: ["title", "body", "tags"] }),
  });
  const owned = doc("post", fields);
  const other = await start({ owner, post: owned });
  await submitTx(other, [
    op.put(owner, { id: "o" }),
    op.put(owned, { id: "cascaded", title: "red", ownerId: "o" }),
  ]);
  await putTitles(other, { deleted: "red", kept: "red" });
  await indexPosts(ctx);
  await submitTx(other, [op.delete(owned, "deleted")]);
  await erase(other, owned, "deleted");
  await erase(other, owner, "o");
  expect(await entriesOf(ctx)).toEqual(["kept"]);
  await putTitles(other, { deleted: "red" });
  expect(await found(ctx, "red")).toEqual(["deleted", "kept"]);
});

test("an erasure finds an index that is out of use, after the deletion has been pruned", async () => {
  const { start } = await project();
  const older = await start({ post });
  await putTitles(older, { a: "secret", b: "red" });
  await indexPosts(older);
  await stopSystem(older);
  const ctx = await start({ post: unsearched });
  await submitTx(ctx, [op.delete(post, "a")]);
  await putTitles(ctx, { b: "blue" });
  await pruneHistory(ctx, new Date());
  expect(await entriesOf(ctx)).toEqual(["a", "b"]);
  await erase(ctx, unsearched, "a");
  expect(await entriesOf(ctx)).toEqual(["b"]);
});

test("a step that meets a conflict is taken again", async () => {
  const ctx = await startDb({ post });
  await putTitles(ctx, { a: "red" });
  const { engine } = ctx.store.database;
  const { begin } = engine;
  const conflicts = [new BothyError("E_TX_CONFLICT", "deadlock detected")];
  vi.spyOn(engine, "begin").mockImplementation((mode, options) =>
    mode === "upkeep" && conflicts.length > 0
      ? Promise.reject(conflicts.pop())
      : begin(mode, options),
  );
  expect(await indexPosts(ctx)).toEqual(["a"]);
  expect(conflicts).toEqual([]);
});

test("a live view never reuses an answer from before indexing", async () => {
  const ctx = await startDb({ post });
  const { follow, caughtUp } = await follower(ctx);
  await putTitles(ctx, { a: "red" });
  await indexPosts(ctx);
  await caughtUp();
  // A commit comes between the wait for the index and the select.
  const first = await follow(async (view) => {
    const matches = await matchesOf(view.store, post, "red");
    await putTitles(ctx, { b: "red" });
    await caughtUp();
    return selectScored(view, matches);
  });
  expect(first.answer).toHaveLength(1);

  await indexPosts(ctx);
  const second = await follow((view) => found(view, "red"));
  expect(second.answer).toEqual(["a", "b"]);
  // Indexing was no write of the view's, so its answer is there to share.
  const values = vi.spyOn(ctx.store.database.engine.reader, "values");
  expect((await follow((view) => found(view, "red"))).answer).toEqual(["a", "b"]);
  expect(values.mock.calls.filter(([text]) => text.includes("_bothy_score"))).toEqual([]);
});
