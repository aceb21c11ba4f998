import { and, eq, gt, inArray, sql } from "drizzle-orm";
import { expect, test } from "vitest";
import { failure, onPostgres } from "../db.fixture.ts";
import { asOf } from "../log/as-of.ts";
import { lookup } from "../queries/lookup.ts";
import { op } from "../writes/op.ts";
import { submitTx } from "../writes/submit.ts";
import { transact } from "../writes/transact.ts";
import { rule } from "./rule.ts";
import { everything, idsOf, member, memo, note, startTeams } from "./rules.fixture.ts";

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
  await ann.db.insert(memo).values({ id: "m", note: "a" });
  await ann.db.update(memo).set({ note: "b" }).where(eq(memo.note, "a"));
  expect(await lookup(ann, memo, "m")).toEqual({ id: "m", note: "b" });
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

test("no form of SQL makes a document pass for something else", async () => {
  const { sys, stranger } = await startTeams();
  const before = await everything(sys);
  const forms = [
    "with note as (select 1) delete from note",
    "with note as (select 1) update note set stars = 9",
    `with note as (select 1) insert into note (id, "teamId", "userId") values ('n', 'red', 'ann')`,
    'with "Note" as (select 1) select * from note',
    "with a as (select * from note), note as (select 1) select * from a",
    "select * from (with note as (select * from note) select * from note) t",
    `select * from ${sys.store.database.engine.namespace.replace("main", '"main"')}"note"`,
    "select * from (note)",
    "select * from ((note join team on true))",
    "select * from team left join (member join note on true) on true",
    "select * from team join member on true, note",
    "select * from team join member using (id) right join note on true",
    "select * from team natural full join note",
    "select * from team cross join note",
    "select 1 is distinct from 2, text from note",
    "select (select max(text) from note) from team",
    "select case when true then (select max(text) from note) end",
    "select 'a' union select text from note",
    "(select text from note) union (select 'a')",
    "values ((select max(text) from note))",
    "select id from team union values ((select max(text) from note))",
    "select max(id) filter (where true) over (), (select max(text) from note) from team",
    "select * from team as offset, note",
    'select * from team "where", note',
    "select * from team window, note",
    "select * from team set, note",
    "select * from team conflict, note",
    "select * from team as values, note",
    "select * from team t(a), note",
    "select 1 as from, text from note",
    "select 1 as case, text from note",
    "select/**/text/**/from/**/note",
    "select /* /* */ ' */ text from note -- '",
    "insert into memo (id) select 'a' on conflict do nothing returning (select max(text) from note)",
    "insert into memo (id) values ('b') returning (select max(text) from note)",
    "update memo set id = id from note returning (select max(text) from note)",
    "delete from memo using note returning note.text",
  ];
  for (const form of forms) {
    const answer = await stranger.db.all(form).catch(() => []);
    expect.soft(JSON.stringify(answer), form).not.toContain("by ");
  }
  await sys.db.delete(memo);
  expect((await everything(sys)).slice(0, -1)).toEqual(before.slice(0, -1));
});
