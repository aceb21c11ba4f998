import { asc, desc, eq, sql } from "drizzle-orm";
import { expect, test } from "vitest";
import { failure, project } from "../db.fixture.ts";
import { listDocs, lookup, op, submitTx } from "../index.ts";
import { blog, comment, idsOf, like, post, startBlog, tag, user } from "./blog.fixture.ts";

test("what comes from a query string is used, or refused with a 400", async () => {
  const ctx = await startBlog();
  const ids = async (options) => idsOf((await listDocs(ctx, post, options)).rows);
  for (const blank of [undefined, null, "", " "]) {
    const options = { limit: blank, offset: blank, cursor: blank, search: blank };
    expect(await ids(options)).toEqual(["p4", "p3", "p2", "p1"]);
  }
  expect(await ids({ limit: "2", offset: "1" })).toEqual(["p3", "p2"]);
  expect(await ids({ limit: 1000, offset: Number.MAX_SAFE_INTEGER })).toEqual([]);
  expect(await ids({ orderBy: post.publishedAt, offset: Number.MAX_SAFE_INTEGER })).toEqual([]);

  const { next } = await listDocs(ctx, post, { limit: 1 });
  const odd = [
    -1,
    1.5,
    Number.NaN,
    Infinity,
    "-1",
    "1e1",
    "0x2",
    "ten",
    "9".repeat(30),
    ["1"],
    true,
  ];
  const refused = [
    ...[...odd, 0, 1001].map((limit) => [{ limit }, "limit must be a whole number from 1 to 1000"]),
    ...odd.map((offset) => [{ offset }, "offset must be a whole number"]),
    [{ search: ["a", "b"] }, "search must be one text"],
    [{ cursor: next, offset: 1 }, "not both"],
  ];
  for (const [options, text] of refused) {
    const error = await failure(listDocs(ctx, post, options));
    expect(error).toMatchObject({ code: "E_LIST_INPUT", status: 400 });
    expect(error.publicMessage).toContain(text);
  }
});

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

test("a cursor stays short for long text, and outlives either row beside it", async () => {
  const ctx = await startBlog();
  const ids = [..."abcdefg"];
  const name = "é".repeat(20_000);
  await submitTx(
    ctx,
    ids.map((id) => op.put(tag, { id, name: name + (id < "d" ? "" : id) })),
  );
  const where = sql`length(${tag.id}) = 1`;
  const page = (cursor?) => listDocs(ctx, tag, { where, orderBy: tag.name, limit: 2, cursor });
  const first = await page();
  const second = await page(first.next);
  expect(first.next.length).toBeLessThan(300);
  expect(idsOf(second.rows)).toEqual(["c", "d"]);
  expect(await page(second.previous)).toEqual(first);

  await submitTx(ctx, [op.delete(tag, "a"), op.update(tag, "b", { name: "ü" })]);
  expect(await page(first.next)).toEqual({ ...second, previous: undefined });
  await submitTx(ctx, [op.delete(tag, "c")]);
  expect(await failure(page(first.next))).toMatchObject({ code: "E_LIST_CURSOR", status: 400 });
});

test("a list sorts by a count or an average of related rows", async () => {
  const ctx = await startBlog();
  await submitTx(ctx, [op.update(comment, "c1", { stars: 3 })]);
  const likes = ctx.db.$count(like, eq(like.postId, post.id));
  const stars = sql`(select avg(${comment.stars}) from ${comment} where ${comment.postId} = ${post.id})`;
  const email = ctx.db.select({ email: user.email }).from(user).where(eq(user.id, post.userId));
  for (const [orderBy, expected] of [
    [desc(likes), "p1 p3 p4 p2"],
    [desc(stars), "p1 p2 p4 p3"],
    [asc(email), "p1 p3 p2 p4"],
  ]) {
    let page = await listDocs(ctx, post, { orderBy, limit: 1 });
    const ids = idsOf(page.rows);
    while (page.next && ids.length < 9) {
      page = await listDocs(ctx, post, { orderBy, limit: 1, cursor: page.next });
      ids.push(...idsOf(page.rows));
    }
    expect(ids.join(" ")).toBe(expected);
  }
});

test("a mistake in the options is named, even while there are no rows", async () => {
  const ctx = await (await project()).start(blog);
  const endless = { by: comment.parentId, with: {} };
  endless.with = { replies: endless };
  const mistakes = [
    [{ limt: 5 }, 'listDocs(post): "limt" is not an option. Did you mean "limit"?'],
    [eq(post.id, "p1"), "expected options"],
    [{ where: { published: true } }, "where must be a Drizzle condition"],
    [{ where: false }, "where must be a Drizzle condition"],
    [{ orderBy: "title" }, "orderBy takes columns and expressions"],
    [{ orderBy: [desc(user.email)] }, "user.email, which is not a field of post"],
    [{ orderBy: sql`title desc, id` }, "one value with one direction"],
    [{ with: [post.userId] }, "with must be an object"],
    [{ with: { author: true } }, "with.author: expected a ref's column"],
    [{ with: { author: post.missing } }, "with.author: expected a ref's column"],
    [{ with: { author: user } }, "with.author: expected a ref's column"],
    [{ with: { author: post.title } }, "post.title is not a ref"],
    [{ with: { author: comment.userId } }, "comment.userId refers to user, and not to post"],
    [{ with: { userId: post.userId } }, 'post already has a field "userId"'],
    [{ with: { author: { by: post.userId, limit: 1 } } }, '"limit" is not an option'],
    [{ with: { all: { by: like.postId, one: true } } }, '"one" is not an option'],
    [{ with: { all: { by: like.postId, with: { a: post.userId } } } }, "with.all, with.a: post."],
    [{ with: { all: { by: comment.postId, with: endless.with } } }, "nest at most 8 deep"],
    [{ count: { authors: post.userId } }, "post.userId refers to user, and not to post"],
    [{ count: { likes: { by: like.postId, limit: 1 } } }, '"limit" is not an option'],
    [{ with: { likes: like.postId }, count: { likes: like.postId } }, 'with has "likes" too'],
  ];
  for (const [options, text] of mistakes) {
    expect(await failure(listDocs(ctx, post, options))).toMatchObject({
      code: "E_LIST_INVALID",
      status: undefined,
      message: expect.stringContaining(text),
    });
  }
  const { message } = await failure(lookup(ctx, post, "p1", { limit: 1 }));
  expect(message).toBe('lookup(post): "limit" is not an option. The options are with, count.');
});
