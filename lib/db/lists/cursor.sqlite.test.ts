import { asc, desc, sql } from "drizzle-orm";
import { expect, test } from "vitest";
import { failure, project } from "../db.fixture.ts";
import { listDocs } from "../index.ts";
import { idsOf, post, startBlog, tag, user } from "./blog.fixture.ts";

test("a cursor that was edited, or is from another list or order, is a 400", async () => {
  const ctx = await startBlog();
  const near = (length) => sql`abs(length(${post.title}) - ${length})`;
  const orders = [
    [desc(post.publishedAt)],
    [asc(post.publishedAt)],
    [sql`${post.publishedAt} desc nulls first`],
    [desc(post.publishedAt), asc(post.id)],
    [desc(post.title)],
    [near(3)],
    [near(5)],
    [],
  ];
  const expectRefusal = async (table, options) =>
    expect(await failure(listDocs(ctx, table, options))).toMatchObject({
      code: "E_LIST_CURSOR",
      status: 400,
    });
  for (const orderBy of orders) {
    const { next: cursor } = await listDocs(ctx, post, { orderBy, limit: 1 });
    expect((await listDocs(ctx, post, { orderBy, cursor })).rows).toHaveLength(3);
    for (const other of orders.filter((other) => other !== orderBy)) {
      await expectRefusal(post, { orderBy: other, cursor });
    }
  }

  const { next } = await listDocs(ctx, post, { limit: 1 });
  expect(encodeURIComponent(next)).toBe(next);
  await expectRefusal(user, { cursor: next });
  const edits = [...next].flatMap((letter, index) => {
    const changed = String.fromCharCode(letter.charCodeAt(0) + 1);
    return [changed, ""].map((put) => next.slice(0, index) + put + next.slice(index + 1));
  });
  for (const cursor of [...edits, `${next}=`, `${next}A`, "x", "undefined", [next], 5, {}]) {
    await expectRefusal(post, { cursor });
  }
});

test("a cursor works in another process, with the same secret, an old one or none", async () => {
  const { start } = await project();
  const [one, two] = ["one", "two"].map((word) => word.repeat(20));
  const secrets = [{ APP_SECRET: "" }, { APP_SECRET: "" }, { APP_SECRET: one }];
  const systems = [];
  for (const env of [...secrets, { APP_SECRET: two, APP_SECRET_OLD: one }]) {
    systems.push(await start({ tag }, env));
  }
  const [bare, otherBare, before, after] = systems;
  expect(bare.config.APP_SECRET).not.toBe(otherBare.config.APP_SECRET);
  await bare.db.insert(tag).values(["a", "b"].map((id) => ({ id, name: id })));

  async function secondPage(maker, reader) {
    const { next } = await listDocs(maker, tag, { limit: 1 });
    return idsOf((await listDocs(reader, tag, { cursor: next })).rows);
  }
  expect(await secondPage(bare, otherBare)).toEqual(["a"]);
  expect(await secondPage(before, after)).toEqual(["a"]);
  expect(await failure(secondPage(after, before))).toMatchObject({ status: 400 });
  expect(await failure(secondPage(bare, before))).toMatchObject({ status: 400 });
});
