import { desc, eq } from "drizzle-orm";
import { expectTypeOf } from "vitest";
import { z } from "zod";
import type { Ctx } from "../../system/system.ts";
import type { AnyDoc } from "../documents/doc-info.ts";
import { type Doc, doc, listDocs, lookup, ref } from "../index.ts";
import { comment, like, post, type tag, tagging, user } from "./blog.fixture.ts";

declare const ctx: Ctx;
declare const query: Record<string, string | undefined>;
declare const flag: boolean;

type User = Doc<typeof user>;
type Comment = Doc<typeof comment>;

const plain = await listDocs(ctx, post);
expectTypeOf(plain.rows).toEqualTypeOf<Doc<typeof post>[]>();
expectTypeOf(plain.next).toEqualTypeOf<string | undefined>();
expectTypeOf(plain).not.toHaveProperty("total");
expectTypeOf((await listDocs(ctx, post, { total: true })).total).toEqualTypeOf<number>();
expectTypeOf((await listDocs(ctx, post, { total: flag })).total).toEqualTypeOf<
  number | undefined
>();

const { rows } = await listDocs(ctx, post, {
  where: eq(post.published, true),
  search: query.q,
  orderBy: [desc(post.publishedAt)],
  with: {
    author: post.userId,
    editor: post.editorId,
    comments: comment.postId,
    tags: { by: tagging.postId, with: { tag: tagging.tagId }, limit: 5 },
    writer: { by: post.userId, count: { posts: post.userId } },
    ann: { by: post.userId, where: eq(user.id, "ann") },
  },
  count: { likes: like.postId, mine: { by: like.postId, where: eq(like.userId, "ann") } },
  limit: query.limit,
  cursor: query.cursor,
});
type Listed = (typeof rows)[number];
expectTypeOf<Listed["title"]>().toEqualTypeOf<string>();
expectTypeOf<Listed["author"]>().toEqualTypeOf<User>();
expectTypeOf<Listed["editor"]>().toEqualTypeOf<User | undefined>();
expectTypeOf<Listed["ann"]>().toEqualTypeOf<User | undefined>();
expectTypeOf<Listed["comments"]>().toEqualTypeOf<Comment[]>();
expectTypeOf<Listed["tags"][number]["tag"]>().toEqualTypeOf<Doc<typeof tag>>();
expectTypeOf<Listed["writer"]>().toEqualTypeOf<{ id: string; email: string; posts: number }>();
expectTypeOf<Listed["likes" | "mine"]>().toEqualTypeOf<number>();

// A ref from a document to its own type, in both directions.
const thread = await lookup(ctx, comment, "c1", {
  with: {
    parent: comment.parentId,
    replies: { by: comment.parentId },
    above: { by: comment.parentId, one: true, with: { author: comment.userId } },
  },
  count: { replyCount: comment.parentId },
});
type Thread = NonNullable<typeof thread>;
expectTypeOf<Thread["parent"]>().toEqualTypeOf<Comment | undefined>();
expectTypeOf<Thread["replies"]>().toEqualTypeOf<Comment[]>();
expectTypeOf(thread?.above?.author).toEqualTypeOf<User | undefined>();
expectTypeOf(await lookup<typeof user>(ctx, user, "ann")).toEqualTypeOf<User | undefined>();

// Documents that refer to each other, and refs inside other wrappers.
const team = doc("team", { captainId: ref(() => player).nullish() });
const player = doc("player", { teamId: ref(team).describe("Team").default("a"), age: z.int() });
const found = await lookup(ctx, team, "a", {
  with: { captain: team.captainId, players: { by: player.teamId, with: { team: player.teamId } } },
});
expectTypeOf(found?.captain).toEqualTypeOf<Doc<typeof player> | undefined>();
expectTypeOf<NonNullable<typeof found>["players"][number]["team"]>().toEqualTypeOf<
  Doc<typeof team>
>();

// Options can be kept apart from the call.
const shared = { with: { tags: { by: tagging.postId, with: { tag: tagging.tagId } } } };
expectTypeOf(
  (await listDocs(ctx, post, { ...shared, limit: 1 })).rows[0]?.tags[0]?.tag.name,
).toEqualTypeOf<string | undefined>();

const above = { by: comment.parentId, one: true } as const;
expectTypeOf((await lookup(ctx, comment, "c1", { with: { above } }))?.above).toEqualTypeOf<
  Comment | undefined
>();

// What is asked for only sometimes may be missing.
const author = { author: post.userId };
const likes = { likes: like.postId };
const sometimes = await listDocs(ctx, post, {
  with: flag ? author : undefined,
  ...(flag && { count: likes, total: true }),
  orderBy: [flag ? desc(post.title) : undefined],
});
type Sometimes = (typeof sometimes.rows)[number];
expectTypeOf<Sometimes["author"]>().toEqualTypeOf<User | undefined>();
expectTypeOf<Sometimes["likes"]>().toEqualTypeOf<number | undefined>();
expectTypeOf(sometimes.total).toEqualTypeOf<number | undefined>();
expectTypeOf((await listDocs(ctx, post, { total: flag || undefined })).total).toEqualTypeOf<
  number | undefined
>();
const maybe = await lookup(ctx, post, "p1", flag ? { with: author, count: likes } : {});
expectTypeOf<NonNullable<typeof maybe>["author"]>().toEqualTypeOf<User | undefined>();
const either = await listDocs(ctx, post, flag ? { count: likes, total: true } : {});
expectTypeOf<(typeof either.rows)[number]["likes"]>().toEqualTypeOf<number | undefined>();
expectTypeOf(either.total).toEqualTypeOf<number | undefined>();
const inner = await listDocs(ctx, post, {
  with: {
    ...(flag && author),
    comments: { by: comment.postId, with: flag ? { author: comment.userId } : undefined },
  },
});
type Inner = (typeof inner.rows)[number];
expectTypeOf<Inner["author"]>().toEqualTypeOf<User | undefined>();
expectTypeOf<Inner["comments"][number]["author"]>().toEqualTypeOf<User | undefined>();

// Code that knows only of lookup's first three parameters.
export const wrapped: typeof lookup = async (ctx, table, key) => lookup(ctx, table, key);
export const awaited: typeof lookup = async (ctx, table, key) => {
  const found = await lookup(ctx, table, key);
  return found;
};
export const spread: typeof lookup = (...all) => lookup(...all);
export const forwarded = (...all: Parameters<typeof lookup>) => lookup(...all);
["ann"].map(lookup.bind(null, ctx, user));
["ann"].map((lookup<typeof user>).bind(null, ctx, user));

export async function firstRows<T extends AnyDoc>(table: T): Promise<Doc<T>[]> {
  const found: Doc<T> | undefined = await lookup(ctx, table, "a");
  return found ? [found] : (await listDocs(ctx, table, { limit: 3 })).rows;
}

// @ts-expect-error Not options.
listDocs(ctx, post, "title");
// @ts-expect-error Not a limit.
listDocs(ctx, post, { limit: true });
// @ts-expect-error Not a ref.
listDocs(ctx, post, { with: flag ? { author: post.title } : undefined });
// @ts-expect-error Not an option.
listDocs(ctx, post, { limit: 5, ofset: 5 });
// @ts-expect-error Not a ref.
listDocs(ctx, post, { with: { author: post.title } });
// @ts-expect-error A ref between two other documents.
listDocs(ctx, post, { with: { author: comment.userId } });
// @ts-expect-error A field has the name.
listDocs(ctx, post, { with: { title: post.userId } });
// @ts-expect-error A field has the name.
listDocs(ctx, post, { count: { title: like.postId } });
// @ts-expect-error A relation has the name.
listDocs(ctx, post, { with: { likes: like.postId }, count: { likes: like.postId } });
// @ts-expect-error Only a ref to the document can be counted.
listDocs(ctx, post, { count: { authors: post.userId } });
// @ts-expect-error Not an option.
listDocs(ctx, post, { limt: 5 });
// @ts-expect-error Not an option.
listDocs(ctx, post, { with: { tags: { by: tagging.postId, limt: 5 } } });
// @ts-expect-error One document has no limit.
listDocs(ctx, post, { with: { author: { by: post.userId, limit: 5 } } });
// @ts-expect-error A ref to the document gives a list.
listDocs(ctx, post, { with: { tags: { by: tagging.postId, one: true } } });
// @ts-expect-error Not a ref of a tagging.
listDocs(ctx, post, { with: { tags: { by: tagging.postId, with: { author: post.userId } } } });
// @ts-expect-error Not an option of lookup.
lookup(ctx, post, "p1", { limit: 5 });

// What a ref's type remembers does not keep it from standing for another.
const refs = [ref(user)];
refs.push(ref(post), z.string());
