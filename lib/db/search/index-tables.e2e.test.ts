import { sql } from "drizzle-orm";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { z } from "zod";
import { startPostgres } from "../../../scripts/tests/postgres/server.ts";
import { copyDatabase } from "../../cli/db/copy.ts";
import { stopSystem } from "../../system/lifecycle.ts";
import { project } from "../db.fixture.ts";
import { doc, erase, op, ref, submitTx, transact } from "../index.ts";
import { app, reload } from "../migrations/migrations.fixture.ts";
import {
  entriesOf,
  found,
  indexNames,
  indexPosts,
  post,
  postFields,
  putTitles,
  unsearched,
} from "./search.fixture.ts";

const searchTables = async ({ store: { database } }) =>
  [...(await database.engine.dialect.describe(database.engine.reader)).keys()].filter((name) =>
    name.startsWith("_bothy_search"),
  );

const owner = doc("owner", { id: z.string() });
const ownedPost = doc(
  "post",
  { ...postFields, ownerId: ref(owner, { onDelete: "cascade" }) },
  { search: ["title", "body", "tags"] },
);

let postgres;
beforeAll(async () => {
  postgres = await startPostgres();
});
afterAll(() => postgres.stop());

describe.each(["sqlite", "postgres"])("on %s", (engine) => {
  const serverUrl = () => (engine === "postgres" ? postgres.url : "");

  test("two lists of fields work side by side, and one that is out of use is dropped", async () => {
    const { start } = await project(serverUrl());
    const plain = await start({ post: unsearched });
    expect(await searchTables(plain)).toEqual([]);
    const byBody = doc("post", postFields, { search: ["body"] });
    const [older, newer] = [await start({ post }), await start({ post: byBody })];
    await submitTx(plain, [op.put(post, { id: "a", title: "red", body: "blue" })]);
    expect([await found(older, "red"), await found(newer, "red", byBody)]).toEqual([["a"], []]);

    await stopSystem(newer);
    await start({ post: unsearched });
    expect(await indexNames(plain)).toHaveLength(2);
    await plain.db.run(sql`update _bothy_search set unwanted_at = unwanted_at - 3600000`);
    await start({ post: unsearched });

    // A process that still needs its index makes it again.
    await putTitles(plain, { b: "red" });
    expect(await found(older, "red")).toEqual(["a", "b"]);
    expect(await indexNames(plain)).toHaveLength(1);
  });

  test("what a migration changes without the log is found, and other migrations cost no check", async () => {
    const { release, prod, handWritten, warnings } = await app(serverUrl());
    const note = (fields, name = "note") =>
      doc(name, { id: z.string(), ...fields }, { search: ["text"] });
    const first = note({ text: z.string().optional() });
    const ctx = await release({ note: first });
    await submitTx(ctx, [op.put(first, { id: "a", text: "red" }), op.put(first, { id: "b" })]);
    expect(await found(ctx, "red", first)).toEqual(["a"]);

    const wider = note({ text: z.string().optional(), n: z.int().optional() });
    await release({ note: wider });
    expect(await ctx.db.values(sql`select check_from from _bothy_search`)).toEqual([[null]]);

    const filled = note({ text: z.string().default("red"), n: z.int().optional() });
    expect(await found(await release({ note: filled }), "red", filled)).toEqual(["a", "b"]);

    handWritten(
      "99990101000000_swap",
      `alter table note rename column text to old_text;
     alter table note add column text text not null default 'blue';
     alter table note drop column old_text;`,
    );
    expect(warnings).toEqual([]);
    await prod({ note: filled });
    expect([await found(ctx, "red", first), await found(ctx, "blue", first)]).toEqual([
      [],
      ["a", "b"],
    ]);
  });

  test("an index goes at once with a column that a migration drops", async () => {
    const { release, prod, handWritten } = await app(serverUrl());
    const note = (fields) =>
      doc("note", { id: z.string(), ...fields }, { search: Object.keys(fields) });
    const first = note({ title: z.string(), secret: z.string() });
    const [older] = await indexNames(await release({ note: first }));
    handWritten("99990101000000_drop", "alter table note drop column secret;");
    const names = await indexNames(await prod({ note: note({ title: z.string() }) }));
    expect(names).toHaveLength(1);
    expect(names).not.toContain(older);
  });

  test("a migration by a release that knows nothing of search has the rows checked", async () => {
    const ctx = await (await project(serverUrl())).start({ post });
    await putTitles(ctx, { a: "red" });
    await indexPosts(ctx);
    await ctx.db.run(sql`alter table post rename column body to old_body`);
    await ctx.db.run(sql`alter table post add column body text default 'blue'`);
    await ctx.db.run(sql`insert into _bothy_migrations values ('swap', '', 0)`);
    expect(await found(ctx, "blue")).toEqual(["a"]);
  });

  test("dev follows a schema whose searched drafts come and go", async () => {
    const { dev } = await app(serverUrl());
    const note = (fields, search) => doc("note", { id: z.string(), ...fields }, { search });
    const first = note({ text: z.string() }, []);
    const ctx = await dev({ note: first });
    await submitTx(ctx, [op.put(first, { id: "a", text: "red" })]);
    const second = note({ text: z.string(), more: z.string().default("blue") }, ["text", "more"]);
    await reload(ctx, { note: second });
    expect(await found(ctx, "red blue", second)).toEqual(["a"]);
    await reload(ctx, { note: first });
    expect(await searchTables(ctx)).toEqual(["_bothy_search"]);
    await submitTx(ctx, [op.update(first, "a", { text: "green" })]);
    await reload(ctx, { note: second });
    expect(await found(ctx, "green blue", second)).toEqual(["a"]);
  });

  test("rows are indexed in the background, with no search", async () => {
    const { start } = await project(serverUrl());
    await putTitles(await start({ post: unsearched }), { a: "red" });
    const ctx = await start({ post });
    await expect.poll(() => entriesOf(ctx)).toEqual(["a"]);
    await putTitles(ctx, { b: "red" });
    await expect.poll(() => entriesOf(ctx)).toEqual(["a", "b"]);
  });

  test("each search has every write before it, while several processes write and search", async () => {
    const { start } = await project(serverUrl());
    const systems = [await start({ post }), await start({ post }), await start({ post })];
    async function work(worker: number): Promise<void> {
      const id = `w${worker}`;
      for (let round = 0; round < 25; round++) {
        const [writer, reader] = [0, 1].map((next) => systems[(worker + round + next) % 3]);
        const write = async (ctx) => {
          await putTitles(ctx, { [id]: `${id} r${round}x` });
          expect(await found(ctx, `${id} r${round}x`)).toEqual([id]);
        };
        await (round % 3 === 0 ? transact(writer, write) : write(writer));
        expect(await found(reader, `${id} r${round}x`)).toEqual([id]);
        expect(await found(reader, `${id} r${round - 1}x`)).toEqual([]);
      }
    }
    await Promise.all([0, 1, 2, 3, 4, 5].map(work));
  });
});

describe.each([
  ["by name", (tx, id) => erase(tx, ownedPost, id)],
  ["by a cascade", (tx, id) => erase(tx, owner, id)],
])("on Postgres, an erasure %s inside transact", (_, eraseIn) => {
  async function startWithPosts() {
    const ctx = await (await project(postgres.url)).start({ owner, post: ownedPost });
    const put = (title) =>
      submitTx(
        ctx,
        ["a", "b"].flatMap((id) => [
          op.put(owner, { id }),
          op.put(ownedPost, { id, title, ownerId: id }),
        ]),
      );
    await put("secret");
    return { ctx, put };
  }

  /** Starts the indexer, and resolves once it has either ended or come to wait for a lock. */
  async function startIndexing(ctx) {
    let hasEnded = false;
    const indexing = indexPosts(ctx).finally(() => {
      hasEnded = true;
    });
    const waiting = sql`select 1 from pg_locks where not granted`;
    await expect.poll(async () => hasEnded || (await ctx.db.all(waiting)).length > 0).toBe(true);
    return { indexing };
  }

  test("keeps the indexer from writing the words again", async () => {
    const { ctx } = await startWithPosts();
    const { indexing } = await transact(ctx, async (tx) => {
      await eraseIn(tx, "a");
      return startIndexing(ctx);
    });
    expect(await indexing).toEqual(["b"]);
  });

  test("removes the words that were indexed after the transaction began", async () => {
    const { ctx } = await startWithPosts();
    let attempts = 0;
    await transact(ctx, async (tx) => {
      await tx.db.select().from(owner);
      if (attempts++ === 0) await indexPosts(ctx);
      await eraseIn(tx, "a");
    });
    expect(await entriesOf(ctx)).toEqual(["b"]);
  });

  test.each(["ab", "ba"])("does not deadlock with the indexer, in the order %s", async (ids) => {
    const { ctx, put } = await startWithPosts();
    await indexPosts(ctx);
    await put("changed");
    let attempts = 0;
    const { indexing } = await transact(ctx, async (tx) => {
      attempts++;
      await eraseIn(tx, ids[0]);
      const started = await startIndexing(ctx);
      await eraseIn(tx, ids[1]);
      return started;
    });
    expect([await indexing, attempts]).toEqual([[], 1]);
  });
});

test("a database that is copied to Postgres is indexed there", async () => {
  const from = await (await project("")).start({ post });
  const target = await project(postgres.url);
  await putTitles(from, { a: "été" });
  await indexPosts(from);
  await putTitles(from, { b: "été" });
  const lines: string[] = [];
  await copyDatabase(from, target.url, (line) => lines.push(line));
  expect(lines.join()).not.toContain("_bothy_search");
  expect(await found(await target.start({ post }), "ete")).toEqual(["a", "b"]);
});
