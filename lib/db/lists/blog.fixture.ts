import { z } from "zod";
import type { Ctx } from "../../system/system.ts";
import { startDb } from "../db.fixture.ts";
import { doc, op, ref, submitTx } from "../index.ts";

// Ids are chosen by hand, so that a test can name its rows.
const id = z.string();

export const user = doc("user", { id, email: z.string() }, { unique: ["email"] });
export const post = doc(
  "post",
  {
    id,
    userId: ref(user),
    editorId: ref(user).optional(),
    title: z.string(),
    published: z.boolean().default(true),
    publishedAt: z.date().optional(),
  },
  { index: [["publishedAt", "id"]] },
);
export const comment = doc("comment", {
  id,
  postId: ref(post, { onDelete: "cascade" }),
  userId: ref(user),
  parentId: ref(() => comment).nullable(),
  stars: z.int().default(0),
});
export const like = doc("like", { postId: ref(post, { onDelete: "cascade" }), userId: ref(user) });
export const tag = doc("tag", { id, name: z.string() });
export const tagging = doc("tagging", { id, postId: ref(post), tagId: ref(tag) });

export const blog = { user, post, comment, like, tag, tagging };

export const idsOf = (rows: { id: string }[]): string[] => rows.map((row) => row.id);

export async function startBlog(env?: Record<string, string>): Promise<Ctx> {
  const ctx = await startDb(blog, env);
  await submitTx(ctx, [
    op.put(user, { id: "ann", email: "ann@example.com" }),
    op.put(user, { id: "bob", email: "bob@example.com" }),
    op.put(post, { id: "p1", userId: "ann", title: "One", publishedAt: new Date(2000) }),
    op.put(post, { id: "p2", userId: "bob", editorId: "ann", title: "Two" }),
    op.put(post, { id: "p3", userId: "ann", title: "Three", publishedAt: new Date(1000) }),
    op.put(post, { id: "p4", userId: "bob", title: "Draft", published: false }),
    op.put(comment, { id: "c1", postId: "p1", userId: "bob", stars: 2 }),
    op.put(comment, { id: "c2", postId: "p1", userId: "ann", parentId: "c1", stars: 3 }),
    op.put(comment, { id: "c3", postId: "p1", userId: "bob", parentId: "c1", stars: 1 }),
    op.put(comment, { id: "c4", postId: "p2", userId: "ann" }),
    op.put(like, { postId: "p1", userId: "ann" }),
    op.put(like, { postId: "p1", userId: "bob" }),
    op.put(like, { postId: "p3", userId: "bob" }),
    op.put(tag, { id: "js", name: "JavaScript" }),
    op.put(tag, { id: "db", name: "Databases" }),
    op.put(tagging, { id: "t1", postId: "p1", tagId: "js" }),
    op.put(tagging, { id: "t2", postId: "p1", tagId: "db" }),
    op.put(tagging, { id: "t3", postId: "p3", tagId: "js" }),
  ]);
  return ctx;
}
