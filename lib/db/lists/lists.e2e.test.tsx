import { get, live, useServer } from "bothy";
import { testSystem } from "bothy/test";
import { desc, sql } from "drizzle-orm";
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { z } from "zod";
import { startPostgres } from "../../../scripts/tests/postgres/server.ts";
import { openPage } from "../../realtime/realtime.fixture.ts";
import { failure, project } from "../db.fixture.ts";
import { listDocs, op, submitTx } from "../index.ts";
import { blog, comment, like, post, user } from "./blog.fixture.ts";
import { withStatements } from "./statements.fixture.ts";

let postgres: Awaited<ReturnType<typeof startPostgres>>;
beforeAll(async () => {
  postgres = await startPostgres();
});
afterAll(() => postgres.stop());

const upTo = (last) =>
  sql`with recursive n(i) as (select 1 union all select i + 1 from n where i < ${last})`;

describe.each(["sqlite", "postgres"])("on %s", (engine) => {
  test("the largest page and relation are read whole, and one row more is refused", async () => {
    const { start } = await project(engine === "postgres" ? postgres.url : undefined);
    const ctx = await start(blog);
    await submitTx(ctx, [op.put(user, { id: "ann", email: "ann@example.com" })]);
    await ctx.db.run(sql`${upTo(1000)} insert into post (id, "userId", title, published)
      select 'p' || i, 'ann', 'Title', true from n`);
    // Each comment replies to the one before it.
    await ctx.db.run(sql`${upTo(100_000)}
      insert into comment (id, "postId", "userId", "parentId", stars)
      select 'c' || i, 'p' || (i % 1000 + 1), 'ann', nullif('c' || (i - 1), 'c0'), i from n`);

    const read = (reader) =>
      listDocs(reader, post, {
        limit: 1000,
        with: {
          comments: {
            by: comment.postId,
            with: { parent: comment.parentId, replies: { by: comment.parentId, limit: 1 } },
            count: { replyCount: comment.parentId },
          },
        },
      });
    const { answer, statements } = await withStatements(ctx, read);
    expect(statements).toHaveLength(5);
    const comments = answer.rows.flatMap((row) => row.comments);
    expect(comments).toHaveLength(100_000);
    const odd = comments.filter(
      ({ stars, parent, replies, replyCount }) =>
        parent?.stars !== stars - 1 || replies[0]?.stars !== stars + 1 || replyCount !== 1,
    );
    expect(odd.map(({ id }) => id).sort()).toEqual(["c1", "c100000"]);

    await submitTx(ctx, [op.put(comment, { id: "last", postId: "p1", userId: "ann" })]);
    expect(await failure(read(ctx))).toMatchObject({
      code: "E_LIST_TOO_LARGE",
      message: expect.stringContaining("listDocs(post), with.comments"),
    });
  });
});

test("a live list is rendered once for all its viewers, and a bad cursor is a 400", async () => {
  const options = { orderBy: desc(post.publishedAt), count: { likes: like.postId }, limit: 1 };
  let renders = 0;
  const Latest = live("latest", async (ctx) => {
    renders++;
    const { rows, next } = await listDocs(ctx, post, { ...options, with: { by: post.userId } });
    return <p title={next}>{rows.map((row) => `${row.id} by ${row.by.email}: ${row.likes}`)}</p>;
  });
  const routes = [
    get("/", () => <Latest />),
    get("/posts", { query: z.object({ cursor: z.string() }) }, (ctx) =>
      listDocs(ctx, post, { ...options, cursor: ctx.query.cursor }),
    ),
  ];
  const app = await testSystem({ schema: blog, features: [{ routes }], env: { PORT: "0" } }, [
    useServer,
  ]);
  onTestFinished(() => app.close());
  const newPost = (id, time) =>
    op.put(post, { id, userId: "ann", title: id, publishedAt: new Date(time) });
  await submitTx(app, [op.put(user, { id: "ann", email: "ann" }), newPost("p1", 1)]);

  const tabs = [await openPage(app, app.browser(), "/"), await openPage(app, app.browser(), "/")];
  const writes = [
    [op.put(like, { postId: "p1", userId: "ann" }), "p1 by ann: 1"],
    [op.update(user, "ann", { email: "anne" }), "p1 by anne: 1"],
    [newPost("p2", 2), "p2 by anne: 0"],
    [op.put(like, { postId: "p2", userId: "ann" }), "p2 by anne: 1"],
  ];
  renders = 0;
  for (const [write, text] of writes) {
    await submitTx(app, [write]);
    await expect.poll(() => tabs.every(({ views }) => views[0].includes(text))).toBe(true);
  }
  expect(renders).toBe(writes.length);

  const [, cursor] = /title="(.*?)"/.exec(tabs[0].views[0]);
  const second = await app.browser().get(`/posts?cursor=${cursor}`);
  expect(await second.json()).toMatchObject({ rows: [{ id: "p1", likes: 1 }] });
  const refused = await app.browser().get(`/posts?cursor=${cursor.slice(1)}`);
  expect(refused.status).toBe(400);
  expect(await refused.text()).toContain("Start again from the first page");
});
