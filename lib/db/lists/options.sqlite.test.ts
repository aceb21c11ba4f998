import { desc, eq, sql } from "drizzle-orm";
import { expect, test } from "vitest";
import { failure, project } from "../db.fixture.ts";
import { listDocs, lookup } from "../index.ts";
import { blog, comment, like, post, user } from "./blog.fixture.ts";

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
