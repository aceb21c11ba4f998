import { asc, desc, eq, gt, sql } from "drizzle-orm";
import { expect, test } from "vitest";
import { follower } from "../following/following.fixture.ts";
import { listDocs, lookup, op, submitTx } from "../index.ts";
import { comment, idsOf, like, post, startBlog, tagging, user } from "./blog.fixture.ts";
import { withStatements } from "./statements.fixture.ts";

test("a page has its related documents and counts", async () => {
  const ctx = await startBlog();
  const options = {
    where: eq(post.published, true),
    orderBy: [desc(post.publishedAt)],
    with: {
      author: post.userId,
      editor: post.editorId,
      comments: comment.postId,
      best: {
        by: comment.postId,
        where: gt(comment.stars, 0),
        orderBy: [desc(comment.stars)],
        limit: 2,
      },
      tags: { by: tagging.postId, with: { tag: tagging.tagId }, orderBy: asc(tagging.id) },
    },
    count: { likes: like.postId, anns: { by: like.postId, where: eq(like.userId, "ann") } },
    limit: 2,
  };
  const first = await listDocs(ctx, post, { ...options, total: true });
  const second = await listDocs(ctx, post, { ...options, cursor: first.next });
  expect(first).toMatchObject({ total: 3, previous: undefined });
  expect(second).toStrictEqual({
    rows: second.rows,
    next: undefined,
    previous: expect.any(String),
  });

  const summaries = [...first.rows, ...second.rows].map((row) => [
    [row.id, row.author.email, row.editor?.id, row.likes, row.anns],
    [idsOf(row.comments), idsOf(row.best), row.tags.map(({ tag }) => tag.name)].map(String),
  ]);
  expect(summaries).toEqual([
    [
      ["p1", "ann@example.com", undefined, 2, 1],
      ["c3,c2,c1", "c2,c1", "JavaScript,Databases"],
    ],
    [
      ["p3", "ann@example.com", undefined, 1, 0],
      ["", "", "JavaScript"],
    ],
    [
      ["p2", "bob@example.com", "ann", 0, 0],
      ["c4", "", ""],
    ],
  ]);
  expect(first.rows[0]?.best[1]).toStrictEqual(await lookup(ctx, comment, "c1"));
  expect(await lookup(ctx, post, "p2", { with: options.with, count: options.count })).toStrictEqual(
    second.rows[0],
  );
  expect(await lookup(ctx, post, "none", { with: options.with })).toBeUndefined();
});

test("a ref to a document's own type is followed both ways", async () => {
  const { rows } = await listDocs(await startBlog(), comment, {
    where: eq(comment.postId, "p1"),
    with: {
      parent: comment.parentId,
      replies: { by: comment.parentId },
      above: { by: comment.parentId, one: true, with: { author: comment.userId } },
    },
    count: { replyCount: comment.parentId },
  });
  expect(
    rows.map((row) => [row.parent?.id, row.above?.author.id, idsOf(row.replies), row.replyCount]),
  ).toEqual([
    ["c1", "bob", [], 0],
    ["c1", "bob", [], 0],
    [undefined, undefined, ["c3", "c2"], 2],
  ]);
});

test("each relation is one query, with few parameters, however many parents it has", async () => {
  const ctx = await startBlog();
  const read = (reader) =>
    listDocs(reader, post, {
      where: eq(post.id, "p2"),
      with: {
        comments: {
          by: comment.postId,
          // On Postgres this compares as on SQLite only while the statement counts as portable.
          with: { replies: { by: comment.parentId, where: gt(comment.stars, 0.5), limit: 1 } },
          count: { replyCount: comment.parentId },
        },
      },
    });
  const few = await withStatements(ctx, read);
  await ctx.db.run(sql`with recursive n(i) as (select 1 union all select i + 1 from n where i < 1100)
    insert into comment (id, "postId", "userId", stars) select ${`"?\\'é`} || i, 'p2', 'ann', 0 from n`);
  const parentId = `"?\\'é7`;
  await submitTx(ctx, [op.update(comment, "c3", { parentId })]);
  const { answer, statements } = await withStatements(ctx, read);

  expect([few.statements.length, statements.length]).toEqual([4, 4]);
  expect(statements.flatMap(({ params }) => params).length).toBeLessThan(20);
  const { comments } = answer.rows[0];
  expect(comments).toHaveLength(1101);
  expect(comments.filter((row) => row.replyCount + row.replies.length > 0)).toMatchObject([
    { id: parentId, replyCount: 1, replies: [{ id: "c3" }] },
  ]);
});

test("a live view follows the related rows of its own page, and no others", async () => {
  const ctx = await startBlog();
  const { follow, caughtUp } = await follower(ctx);
  const view = await follow((reader) =>
    listDocs(reader, post, {
      where: eq(post.userId, "ann"),
      orderBy: desc(post.publishedAt),
      with: { author: post.userId, latest: { by: comment.postId, limit: 1 } },
      count: { likes: like.postId },
      total: true,
    }),
  );
  const writes = [
    [op.put(like, { postId: "p2", userId: "ann" }), false],
    [op.update(comment, "c4", { stars: 5 }), false],
    [op.update(user, "bob", { email: "robert@example.com" }), false],
    [op.update(post, "p2", { title: "2" }), false],
    [op.put(like, { postId: "p3", userId: "ann" }), true],
    [op.update(comment, "c4", { postId: "p3" }), true],
    [op.delete(comment, "c3"), true],
    [op.update(user, "ann", { email: "anne@example.com" }), true],
    [op.update(post, "p2", { userId: "ann" }), true],
  ];
  for (const [write, wakes] of writes) {
    view.wakes = 0;
    await submitTx(ctx, [write]);
    await caughtUp();
    expect(view.wakes > 0, JSON.stringify(write.key)).toBe(wakes);
  }
});
