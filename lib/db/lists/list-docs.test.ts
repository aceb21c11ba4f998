import { asc, desc, eq, sql } from "drizzle-orm";
import { expect, test } from "vitest";
import { failure } from "../db.fixture.ts";
import { listDocs, op, submitTx } from "../index.ts";
import { comment, idsOf, like, post, startBlog, tag, user } from "./blog.fixture.ts";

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
