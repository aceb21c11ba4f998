import { and, eq, gt, inArray, sql } from "drizzle-orm";
import { expect, test } from "vitest";
import { failure, onPostgres } from "../db.fixture.ts";
import { asOf } from "../log/as-of.ts";
import { lookup } from "../queries/lookup.ts";
import { op } from "../writes/op.ts";
import { submitTx } from "../writes/submit.ts";
import { transact } from "../writes/transact.ts";
import { rule } from "./rule.ts";
import { idsOf, member, memo, note, startTeams } from "./rules.fixture.ts";

// Ways in which a statement meets a hidden row without reading it.

test("an upsert cannot take a hidden row over by giving it a new id", async () => {
  const { ann } = await startTeams();
  const row = { id: "new", slug: "cat", teamId: "red", userId: "ann" };
  await transact(ann, async (tx) => {
    const upsert = tx.db
      .insert(note)
      .values(row)
      .onConflictDoUpdate({ target: note.slug, set: row });
    expect((await failure(upsert.returning())).message).toContain("id of a document cannot change");
    expect(await lookup(tx, note, "new")).toBeUndefined();
  });
});

test("a read does not gain the rights of a write that is about to be refused", async () => {
  const { ann } = await startTeams();
  const seen = await transact(ann, async (tx) => {
    let isOver = false;
    const joining = failure(tx.db.insert(member).values({ teamId: "blue", userId: "ann" }));
    joining.then(() => (isOver = true));
    const found = [];
    while (!isOver) found.push(await lookup(tx, note, "cat"));
    return found;
  });
  expect(new Set(seen)).toEqual(new Set([undefined]));
});

test("a value in a hidden row cannot make a query fail", async () => {
  const isMine = (ctx) =>
    sql`exists (select 1 from member m where m."teamId" || '' = ${note.teamId} and m."userId" = ${ctx.user.id})`;
  const { sys, ann, cat } = await startTeams([rule(note, { read: isMine, write: isMine })]);
  const { txId } = await submitTx(
    sys,
    ["ann", "bob"].map((id) => op.update(note, id, { text: "7" })),
  );
  const number = onPostgres
    ? sql`cast(${note.text} as integer)`
    : sql`json_extract(${note.text}, '$')`;
  const read = async (ctx) => idsOf(await ctx.db.select().from(note).where(gt(number, 5)));

  expect(await read(ann)).toEqual(["ann", "bob"]);
  expect(await read(asOf(ann, txId))).toEqual(["ann", "bob"]);
  expect(await transact(ann, read)).toEqual(["ann", "bob"]);
  const update = (ctx) => ctx.db.update(note).set({ stars: 1 }).where(gt(number, 5));
  expect(await update(ann)).toEqual({ changes: 2 });
  expect(await transact(ann, update)).toEqual({ changes: 2 });
  expect((await failure(read(cat))).code).toBe("E_DB_QUERY");
});

test("a rule is not asked for a query that only has its document's name in it", async () => {
  const { ann } = await startTeams([rule(note, { read: (ctx) => eq(note.teamId, ctx.team.id) })]);
  expect(await ann.db.select().from(memo).orderBy(memo.note)).toEqual([]);
  expect(await lookup(ann, memo, "m")).toBeUndefined();
  expect(await failure(lookup(ann, note, "ann"))).toMatchObject({
    code: "E_RULE_INVALID",
    message: expect.stringMatching(/^rule\(note\): "read" threw: .*reading 'id'/),
  });
});

test("a rule cannot see the write that it judges by way of a view or a function", async () => {
  const byHand = onPostgres
    ? `create function is_in(text, text) returns boolean language plpgsql as $$ begin
         return exists (select 1 from member where "teamId" = $1 and "userId" = $2); end $$`
    : "create view places as select * from member";
  const write = ({ user }) =>
    onPostgres
      ? sql`is_in(${member.teamId}, ${user.id})`
      : inArray(member.teamId, sql`(select "teamId" from places where "userId" = ${user.id})`);
  const { sys, ann } = await startTeams([rule(member, { read: true, write })]);
  await sys.db.run(byHand);
  const row = { teamId: "blue", userId: "ann" };
  expect((await failure(ann.db.insert(member).values(row))).code).toBe("E_FORBIDDEN");
  expect((await failure(submitTx(ann, [op.put(member, row)]))).code).toBe("E_FORBIDDEN");
  await submitTx(ann, [op.put(member, { teamId: "red", userId: "cat" })]);

  if (!onPostgres) return;
  await sys.db.run("alter function is_in stable");
  expect((await failure(ann.db.insert(member).values(row))).message).toContain("the new row");
  const leaving = ann.db
    .delete(member)
    .where(and(eq(member.teamId, "red"), eq(member.userId, "ann")));
  expect(await leaving).toEqual({ changes: 1 });
});
