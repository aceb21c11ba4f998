import { desc, eq, inArray, ne, sql } from "drizzle-orm";
import { expect, test } from "vitest";
import { z } from "zod";
import { failure, project } from "../db.fixture.ts";
import { asOf, asUser, doc, listDocs, lookup, op, ref, rule, submitTx } from "../index.ts";
import { idsOf } from "./blog.fixture.ts";

const id = z.string();
const user = doc("user", { id, email: z.string() });
const note = doc(
  "note",
  { id, userId: ref(user), text: z.string(), due: z.int().optional(), open: z.boolean() },
  { search: ["text"] },
);
const vote = doc("vote", { id, noteId: ref(note), userId: ref(user) });

const rules = [
  rule(user, { read: (ctx) => eq(user.id, ctx.user.id) }),
  rule(note, { public: eq(note.open, true), read: (ctx) => eq(note.userId, ctx.user.id) }),
  rule(vote, { read: () => ne(vote.userId, "bob") }),
];

test("under rules, pages are full, and nothing in a list shows a hidden row", async () => {
  const sys = await (await project()).start({ user, note, vote }, {}, [{ name: "notes", rules }]);
  const put = (id, userId, open, due?) => op.put(note, { id, userId, text: "tea", open, due });
  // Ann cannot read Bob, his votes, or the notes a, c, e and g.
  const { txId } = await submitTx(sys, [
    ...["ann", "bob"].map((id) => op.put(user, { id, email: id })),
    ...[put("a", "bob", false), put("b", "ann", false), put("c", "bob", false, 1)],
    ...[put("d", "bob", true, 2), put("e", "bob", false, 3), put("f", "ann", true, 4)],
    put("g", "bob", false, 5),
    op.put(vote, { id: "v1", noteId: "f", userId: "ann" }),
    op.put(vote, { id: "v2", noteId: "f", userId: "bob" }),
  ]);
  const ann = asUser(sys, { id: "ann", email: "ann" });
  const related = {
    with: { author: note.userId, latest: { by: vote.noteId, limit: 1 } },
    count: { votes: vote.noteId },
  };

  for (const [ctx, search] of [[ann], [ann, "tea"], [asOf(ann, txId)]]) {
    const options = { ...related, search, orderBy: desc(note.due), limit: 2, total: true };
    const first = await listDocs(ctx, note, options);
    expect(first).toMatchObject({
      rows: [
        { id: "f", author: { id: "ann" }, latest: [{ id: "v1" }], votes: 1 },
        { id: "d", author: undefined, latest: [], votes: 0 },
      ],
      total: 3,
    });
    const last = await listDocs(ctx, note, { ...options, cursor: first.next });
    expect([idsOf(last.rows), last.next]).toEqual([["b"], undefined]);
    expect(await listDocs(ctx, note, { ...options, cursor: last.previous })).toEqual(first);
  }
  expect(await lookup(ann, note, "g", related)).toBeUndefined();
  expect(await lookup(ann, note, "d", related)).toMatchObject({ id: "d", author: undefined });

  // Someone else's cursor gives none of their rights, and does not tell that their rows exist.
  const { next: cursor } = await listDocs(sys, note, { limit: 1 });
  const { rows, previous } = await listDocs(asUser(sys, undefined), note, { cursor });
  expect([idsOf(rows), previous]).toEqual([["f", "d"], undefined]);

  const withAuthor = inArray(note.userId, ann.db.select({ id: user.id }).from(user));
  expect(idsOf((await listDocs(ann, note, { where: withAuthor })).rows)).toEqual(["f", "b"]);
  const where = sql`exists (select 1 from _bothy_log)`;
  expect((await failure(listDocs(ann, note, { search: "tea", where }))).code).toBe("E_FORBIDDEN");
});
