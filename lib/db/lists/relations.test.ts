import { asc, desc, eq, gt } from "drizzle-orm";
import { expect, test } from "vitest";
import { listDocs, lookup } from "../index.ts";
import { comment, idsOf, like, post, startBlog, tagging } from "./blog.fixture.ts";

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
