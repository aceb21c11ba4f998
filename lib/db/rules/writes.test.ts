import { and, eq, gt, inArray, lt, notExists, sql } from "drizzle-orm";
import { expect, test } from "vitest";
import { failure } from "../db.fixture.ts";
import { history } from "../log/history.ts";
import { lookup } from "../queries/lookup.ts";
import { op } from "../writes/op.ts";
import { submitTx } from "../writes/submit.ts";
import { transact } from "../writes/transact.ts";
import { unrestricted } from "./restrict.ts";
import { rule } from "./rule.ts";
import {
  everything,
  idsOf,
  member,
  memo,
  myTeams,
  note,
  noteRule,
  startTeams,
  team,
} from "./rules.fixture.ts";

const annsNew = { id: "new", teamId: "red", userId: "ann" };

/** Each attempt must be refused with a message that has its key, and leave all as it was. */
async function expectRefusals(sys, attempts) {
  const before = await everything(sys);
  for (const [reason, attempt] of attempts) {
    const error = await failure(attempt());
    expect(error, `${attempt}`).toMatchObject({ code: "E_FORBIDDEN", status: 403 });
    expect(error.message, `${attempt}`).toContain(reason);
  }
  expect(await everything(sys)).toEqual(before);
}

test("an operation is checked on the row before and after", async () => {
  const { sys, ann, stranger } = await startTeams();
  const submit = (...ops) => submitTx(ann, ops);
  await expectRefusals(sys, [
    ["the new row", () => submit(op.put(note, { ...annsNew, teamId: "blue" }))],
    ["the new row", () => submit(op.merge(note, "new", { teamId: "red", userId: "bob" }))],
    ["the row as it is", () => submit(op.update(note, "bob", { userId: "ann" }))],
    ["the row as it is", () => submit(op.update(note, "bob", {}))],
    ["the row as it is", () => submit(op.put(note, { ...annsNew, id: "bob" }))],
    ["after the change", () => submit(op.update(note, "ann", { teamId: "blue" }))],
    ["after the change", () => submit(op.put(note, { ...annsNew, id: "ann", userId: "bob" }))],
    ["deleting the row", () => submit(op.put(note, annsNew), op.delete(note, "open"))],
    ["hides", () => submit(op.put(note, { ...annsNew, id: "cat" }))],
    ["hides", () => submit(op.merge(note, { slug: "cat" }, { userId: "ann", teamId: "red" }))],
    ["the new row", () => submit(op.put(member, { teamId: "blue", userId: "ann" }))],
    ["not signed in", () => submitTx(stranger, [op.put(note, annsNew)])],
  ]);

  await submit(
    op.put(note, annsNew),
    op.update(note, "new", { stars: op.add(2) }),
    op.delete(note, "ann"),
  );
  expect(await lookup(sys, note, "new")).toMatchObject({ stars: 2 });
  expect(await lookup(sys, note, "ann")).toBeUndefined();
});

test("to an operation, a hidden row is missing", async () => {
  const { sys, ann } = await startTeams();
  const before = await everything(sys);
  const messageOf = async (each) => (await failure(submitTx(ann, [each]))).message;
  expect(await messageOf(op.update(note, "cat", { stars: "bad" }))).toContain("no such note");
  expect(await messageOf(op.match(note, "cat", { text: "guess" }))).toContain("no such note");
  await submitTx(ann, [op.match(note, "cat", null), op.delete(note, "cat")]);
  expect(await everything(sys)).toEqual(before);
});

test("Drizzle and SQL are checked in the same way", async () => {
  const { sys, ann, stranger } = await startTeams();
  const { db } = ann;
  const upsert = (row) =>
    db.insert(note).values(row).onConflictDoUpdate({ target: note.id, set: row });
  await expectRefusals(sys, [
    [
      "the new row",
      () => db.insert(note).values([annsNew, { ...annsNew, id: "2", userId: "bob" }]),
    ],
    ["the new row", () => upsert({ ...annsNew, teamId: "blue" })],
    ["hides", () => upsert({ ...annsNew, id: "cat" })],
    ["the row as it is", () => upsert({ ...annsNew, id: "bob" })],
    ["the row as it is", () => db.update(note).set({ userId: "ann", teamId: "red" })],
    [
      "the row as it is",
      () => db.all("update note set stars = stars where id = 'bob' returning *"),
    ],
    ["after the change", () => db.run(`update note as n set "teamId" = 'blue' where n.id = 'ann'`)],
    ["deleting the row", () => db.delete(note)],
    [
      "deleting the row",
      () => db.values("with t as (select 'bob') delete from note where id in (select * from t);"),
    ],
    ["the new row", () => db.insert(member).values({ teamId: "blue", userId: "ann" })],
    [
      "after the change",
      () => db.update(member).set({ teamId: "blue" }).where(eq(member.userId, "ann")),
    ],
    ["not signed in", () => stranger.db.update(note).set({ text: "mine" })],
  ]);
});

test("an allowed statement answers as it does with no rules, and passes over hidden rows", async () => {
  const { sys, ann } = await startTeams();
  const { db } = ann;
  expect(await db.insert(note).values(annsNew).returning({ id: note.id })).toEqual([{ id: "new" }]);
  const notBobs = sql`id = 'cat' or ${note.userId} = ${"ann"}`;
  expect(await db.update(note).set({ stars: 5 }).where(notBobs)).toEqual({ changes: 2 });
  expect(await db.all("update note set stars = 6 where id = 'new' returning stars -- why")).toEqual(
    [{ stars: 6 }],
  );
  expect(await db.all("update note set stars = 7 where id = 'new'")).toEqual([]);
  const joined = db.update(note).set({ text: team.id }).from(team);
  const mine = and(eq(team.id, note.teamId), inArray(note.id, ["ann", "cat"]));
  expect(await joined.where(mine).returning({ text: note.text })).toEqual([{ text: "red" }]);
  expect(
    await db
      .insert(note)
      .values({ ...annsNew, id: "cat" })
      .onConflictDoNothing(),
  ).toEqual({ changes: 0 });
  expect(
    await db
      .delete(note)
      .where(gt(note.stars, 0))
      .orderBy(note.stars)
      .limit(1)
      .returning({ id: note.id }),
  ).toEqual([{ id: "ann" }]);
  expect(await db.run("delete from note where id = 'cat'")).toEqual({ changes: 0 });
  expect(await lookup(sys, note, "cat")).toMatchObject({ stars: 0, text: "by cat" });
  expect((await history(sys, note, "new")).at(-1)?.actor).toBe("ann");

  await db.run("insert into memo (id) select id from note");
  expect(idsOf(await sys.db.select().from(memo))).toEqual(["bob", "new", "open"]);
});

test("SQL that cannot be checked is refused", async () => {
  const { sys, ann } = await startTeams();
  const row = `note (id, "teamId", "userId") values ('cat', 'red', 'ann')`;
  const forms = [
    `replace into ${row}`,
    `insert or replace into ${row}`,
    "update or replace note set slug = 'cat' where id = 'ann'",
    "with gone as (delete from note returning *) select * from gone",
    "merge into note using team on true when matched then delete",
    "delete from [note]",
    "delete from memo; delete from note",
    "select * into stolen from note",
    "create table stolen as select * from note",
    "drop table note",
    "do $$ begin delete from note; end $$",
    "delete from _bothy_log",
  ];
  await expectRefusals(
    sys,
    forms.map((form) => ["cannot check", () => ann.db.run(form)]),
  );
  await ann.db.run("create index memos on memo (id)");
});

test("a rule's queries see the earlier operations of a transaction, and none of their own", async () => {
  const firstOnly = (ctx) =>
    notExists(
      ctx.db.select({ one: sql`1` }).from(sql`member m`).where(sql`m."teamId" = ${member.teamId}`),
    );
  const rules = [
    noteRule,
    rule(member, {
      read: true,
      create: firstOnly,
      delete: (ctx) => inArray(member.teamId, myTeams(ctx)),
    }),
  ];
  const { sys, ann } = await startTeams(rules);
  await submitTx(ann, [
    op.put(team, { id: "green" }),
    op.put(member, { teamId: "green", userId: "ann" }),
    op.put(note, { ...annsNew, teamId: "green" }),
  ]);
  await transact(ann, async (tx) => {
    await tx.db.insert(team).values({ id: "grey" });
    await tx.db.insert(member).values(["ann", "bob"].map((userId) => ({ teamId: "grey", userId })));
    const late = tx.db.insert(member).values({ teamId: "grey", userId: "cat" });
    expect((await failure(late)).code).toBe("E_FORBIDDEN");
    // Her own membership goes in the same statement as Bob's.
    expect(await tx.db.delete(member).where(eq(member.teamId, "red"))).toEqual({ changes: 2 });
    await unrestricted(tx).db.delete(member).where(eq(member.teamId, "blue"));
  });
  const left = await sys.db.select().from(member);
  expect(left.map((row) => `${row.teamId} ${row.userId}`).sort()).toEqual([
    "green ann",
    "grey ann",
    "grey bob",
  ]);
});

test("create, update and delete overrule write, and a cascade is not checked", async () => {
  const rules = [
    rule(note, { read: true, write: true, update: lt(note.stars, 3), delete: () => undefined }),
    rule(team, { read: true, delete: (ctx) => inArray(team.id, myTeams(ctx)) }),
  ];
  const { sys, ann } = await startTeams(rules);
  await submitTx(ann, [
    op.put(note, { ...annsNew, stars: 9 }),
    op.update(note, "cat", { stars: 2 }),
  ]);
  await expectRefusals(sys, [
    [
      '"update" of rule(note) in notes (features[0])',
      () => submitTx(ann, [op.update(note, "cat", { stars: 10 })]),
    ],
    ['"delete" of rule(note)', () => submitTx(ann, [op.delete(note, "ann")])],
    ['neither "create" nor "write"', () => submitTx(ann, [op.put(team, { id: "green" })])],
  ]);
  await ann.db.delete(team).where(eq(team.id, "red"));
  expect(idsOf(await sys.db.select().from(note))).toEqual(["cat", "open"]);
});

test("a refusal costs the writes that share its commit nothing", async () => {
  const { sys, ann, cat } = await startTeams();
  const writes = Array.from({ length: 12 }, (_, index) => {
    const ctx = index % 3 === 0 ? cat : ann;
    const row = { ...annsNew, id: `n${index}` };
    if (index % 2 === 0)
      return submitTx(ctx, [op.put(note, row), op.update(note, "ann", { stars: op.add(1) })]);
    return ctx.db.insert(note).values(row);
  });
  const joins = [ann, cat, ann].map((ctx, index) =>
    submitTx(ctx, [op.put(member, { teamId: "blue", userId: index === 1 ? "bob" : "ann" })]),
  );
  const outcomes = await Promise.allSettled([...writes, ...joins]);
  const refused = outcomes.flatMap(({ reason }, index) =>
    reason?.code === "E_FORBIDDEN" ? index : [],
  );
  expect(refused).toEqual([0, 3, 6, 9, 12, 14]);
  expect(await sys.db.$count(note)).toBe(4 + 8);
  expect(await lookup(sys, note, "ann")).toMatchObject({ stars: 4 });
});

test("the details of a clash name no value of a hidden row", async () => {
  const { ann } = await startTeams();
  const ids = ["ann", "cat"];
  const error = await failure(
    ann.db.update(note).set({ slug: "bob" }).where(inArray(note.id, ids)),
  );
  expect(error.code).toBe("E_TX_UNIQUE");
  expect(error.details.clashes).toHaveLength(1);
});
