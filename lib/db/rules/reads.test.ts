import { count, eq, exists, inArray, lt, notExists, sql } from "drizzle-orm";
import { alias, unionAll } from "drizzle-orm/sqlite-core";
import { describe, expect, test } from "vitest";
import { failure, onPostgres } from "../db.fixture.ts";
import { asOf } from "../log/as-of.ts";
import { lookup } from "../queries/lookup.ts";
import { op } from "../writes/op.ts";
import { submitTx } from "../writes/submit.ts";
import { transact } from "../writes/transact.ts";
import { asUser, unrestricted } from "./restrict.ts";
import { rule } from "./rule.ts";
import { idsOf, member, memo, myTeams, note, startTeams, team, user } from "./rules.fixture.ts";

const annsNotes = ["ann", "bob", "open"];
const notesOf = async (ctx) => idsOf(await ctx.db.select().from(note));

test("each visitor reads only their rows, by lookup and by Drizzle", async () => {
  const { sys, ann, cat, stranger } = await startTeams();
  expect(await notesOf(ann)).toEqual(annsNotes);
  expect(await notesOf(cat)).toEqual(["cat", "open"]);
  expect(await notesOf(stranger)).toEqual(["open"]);
  expect(await notesOf(sys)).toHaveLength(4);
  expect(await notesOf(unrestricted(ann))).toHaveLength(4);
  expect(await notesOf(asUser(ann, cat.user))).toEqual(["cat", "open"]);

  expect(await lookup(ann, note, "bob")).toMatchObject({ text: "by bob" });
  expect(await lookup(ann, note, "cat")).toBeUndefined();
  expect(await lookup(ann, note, { slug: "cat" })).toBeUndefined();
  expect(await transact(ann, notesOf)).toEqual(annsNotes);
  expect(await ann.db.transaction((db) => notesOf({ db }))).toEqual(annsNotes);
});

test("a join, count, group, page or subquery reveals no hidden row", async () => {
  const { ann } = await startTeams();
  const { db } = ann;
  const counts = await db
    .select({ team, notes: count(note.id) })
    .from(team)
    .leftJoin(note, eq(note.teamId, team.id))
    .groupBy(team.id)
    .orderBy(team.id);
  expect(counts.map(({ notes }) => notes)).toEqual([1, 2]);
  expect(await db.select({ note, n: count() }).from(note).groupBy(note.id)).toHaveLength(3);
  expect(await db.$count(note)).toBe(3);
  expect(idsOf(await db.select().from(note).orderBy(note.id).limit(3))).toEqual(annsNotes);

  const byText = db.select({ id: note.userId }).from(note).where(eq(note.text, "by cat"));
  expect(await db.select().from(user).where(inArray(user.id, byText))).toEqual([]);
  const other = alias(note, "other");
  const both = unionAll(
    db.select({ id: note.id }).from(note),
    db.select({ id: other.id }).from(other),
  );
  expect(await both).toHaveLength(6);
  const named = db.$with("named").as(db.select().from(note));
  expect(idsOf(await db.with(named).select().from(named))).toEqual(annsNotes);
  const prepared = db
    .select()
    .from(note)
    .where(eq(note.id, sql.placeholder("id")))
    .prepare();
  expect(await prepared.get({ id: "cat" })).toBeUndefined();
});

test("plain SQL sees only readable rows, however it names the table", async () => {
  const { sys, ann } = await startTeams();
  const home = ann.store.database.engine.namespace;
  if (onPostgres) {
    await sys.db.run("create function notes() returns bigint return (select count(*) from note)");
  }
  const forms = [
    "select id from NOTE",
    "/* with */ select id from note -- the end",
    "select id from note;",
    `select id from ${home}note`,
    `select ${home}note.id from ${home}"note"`,
    "with recursive n(id) as (select id from note union select id from n) select id from n",
    // The rule's own query must not read this.
    "select * from (with member as (select 'blue' as \"teamId\", 'ann' as \"userId\") select id from note) t",
    ...(onPostgres
      ? [
          "(select id from only note)",
          "select id from (table note) t",
          "select row_to_json(note) ->> 'id' as id from note",
          "select n.id, n.text from note n group by (n.id)",
          "select id, text from (select n.id as k, n.id, n.text from note n group by k) t",
          "select id::text from note where text <> 'notes'",
        ]
      : ["select id from [note]", "select id from 'note'", "select id from `note`"]),
  ];
  for (const form of forms) expect(idsOf(await ann.db.all(form)), form).toEqual(annsNotes);
  const plan = `explain ${onPostgres ? "" : "query plan"} select * from note`;
  expect(JSON.stringify(await ann.db.all(plan))).toContain("member");
});

test("SQL that would get around the rules is refused, and the message says why", async () => {
  const { sys, ann } = await startTeams();
  const home = ann.store.database.engine.namespace;
  await sys.db.run("create view all_notes as select id from note");
  await sys.db.run("create view further as select id from all_notes");
  await sys.db.run("create view teams as select id from team");
  if (onPostgres) {
    await sys.db.run("create function notes() returns bigint return (select count(*) from note)");
  }
  const refused = {
    "select * from all_notes": "all_notes uses note",
    "select * from further": "all_notes uses note",
    "insert into memo (id) select id from further": "all_notes uses note",
    "select * from (all_notes join team on true)": "all_notes uses note",
    "select 1 from team left join all_notes v on true": "all_notes uses note",
    "select 1 from team order by (select max(id) from all_notes)": "all_notes uses note",
    "select * from (with all_notes as (select 1) select 1) t, all_notes": "all_notes uses note",
    "select 1 from team; select * from all_notes": "all_notes uses note",
    "update all_notes set id = id": "all_notes uses note",
    "delete from all_notes": "all_notes uses note",
    "insert into all_notes values ('new')": "all_notes uses note",
    "update memo set id = v.id from all_notes v": "all_notes uses note",
    "select * from note for update skip locked": "would lock nothing",
    "select after from _bothy_log": "_bothy_log could show hidden rows",
    [`select * from ${home} note`]: "a dot before note",
    "select 1; select * from note": "several statements",
    ...(onPostgres
      ? {
          "select notes()": "notes uses note",
          "with all_notes as (select * from all_notes) select * from all_notes": "uses note",
          "select * from only all_notes": "all_notes uses note",
          "select query_to_xml('select * from no' || 'te', true, true, '')": "query_to_xml",
          'select * from U&"n\\006fte"': "escapes",
        }
      : {
          "select * from main.[note]": "a dot before note",
          "select 1 from team where 'cat' in all_notes": "all_notes uses note",
          "select * from team, 'all_notes'": "all_notes uses note",
          "select * from ('all_notes')": "all_notes uses note",
        }),
  };
  for (const [form, reason] of Object.entries(refused)) {
    const error = await ann.db.all(form).catch((thrown) => thrown);
    expect.soft(error.code, form).toBe("E_FORBIDDEN");
    expect.soft(error.message ?? "", form).toContain(reason);
  }
  expect(await ann.db.all("select * from teams")).toHaveLength(2);
  expect(await unrestricted(ann).db.all("select * from further")).toHaveLength(4);
});

describe("a rule's own queries", () => {
  const bannedBy = {
    "a Drizzle subquery": (ctx) =>
      notExists(ctx.db.select().from(member).where(eq(member.teamId, note.teamId))),
    "a comma join": () =>
      sql`not exists (select 1 from team t, member m where m."teamId" = ${note.teamId})`,
    "a text that SQLite takes for a name": () => {
      const table = sql.raw(onPostgres ? "only member" : "'member'");
      return sql`not exists (select 1 from team t, ${table} m where m."teamId" = ${note.teamId})`;
    },
    "a with clause": () =>
      sql`not exists (with m as (select * from member) select 1 from m where m."teamId" = ${note.teamId})`,
  };
  test("are unrestricted, in whatever form", async () => {
    let form;
    const rules = [rule(note, { read: (ctx) => form(ctx) }), rule(member, {})];
    const { sys, ann } = await startTeams(rules);
    await sys.db.delete(member).where(eq(member.teamId, "red"));
    for (const [name, each] of Object.entries(bannedBy)) {
      form = each;
      // With the member rule inside it, the note rule would find no members, and hide nothing.
      for (const start of ["with", "with recursive"]) {
        const query = `${start} m as (select * from member) select id from note`;
        expect(idsOf(await ann.db.all(query)), name).toEqual(["ann", "bob"]);
      }
      expect((await ann.db.all("select id from member union select id from note")).length).toBe(2);
    }
  });

  test("may read the rule's own document", async () => {
    const read = (ctx) => {
      const mine = alias(note, "mine");
      const better = sql`${mine.userId} = ${ctx.user.id} and ${mine.stars} > ${note.stars}`;
      return exists(ctx.db.select().from(mine).where(better));
    };
    const { sys, ann } = await startTeams([rule(note, { read })]);
    await submitTx(sys, [
      op.update(note, "ann", { stars: 2 }),
      op.update(note, "bob", { stars: 3 }),
    ]);
    expect(await notesOf(ann)).toEqual(["cat", "open"]);
  });
});

test("a rule means the same in a statement that is written for one engine", async () => {
  const { sys, ann } = await startTeams([
    rule(note, { read: lt(sql`${note.stars} / ${2}`, 1.25) }),
  ]);
  await submitTx(sys, [op.update(note, "cat", { stars: 3 })]);
  const call = onPostgres ? "md5(id)" : "hex(id)";
  const rows = await ann.db.all(sql`select id, ${sql.raw(call)} from note where id <> ${"bob"}`);
  expect(idsOf(rows)).toEqual(["ann", "open"]);
  expect(await lookup(ann, note, "cat")).toBeUndefined();
});

test("what a rule leaves out or gives undefined for is refused, and true allows all", async () => {
  let given;
  const rules = [
    rule(note, { read: () => given }),
    rule(team, { write: true }),
    rule(user, { public: true }),
  ];
  const { ann, stranger } = await startTeams(rules);
  for (const [value, length] of [
    [undefined, 0],
    [false, 0],
    [note.published, 1],
    [true, 4],
  ]) {
    given = value;
    expect(await notesOf(ann)).toHaveLength(length);
  }
  expect(await notesOf(stranger)).toEqual([]);
  expect(await ann.db.select().from(team)).toEqual([]);
  expect(await stranger.db.select().from(user)).toHaveLength(3);

  for (given of [Promise.resolve(true), myTeams(ann), "yes", 1]) {
    expect(await failure(notesOf(ann))).toMatchObject({
      code: "E_RULE_INVALID",
      message: expect.stringContaining('rule(note): "read" must give a Drizzle condition'),
    });
  }
});

test("a field with the name of a ruled document is just a field", async () => {
  const { stranger } = await startTeams();
  await stranger.db.insert(memo).values({ id: "m", note: "hello" });
  await stranger.db.update(memo).set({ note: "main.note" });
  expect(await stranger.db.select().from(memo)).toEqual([{ id: "m", note: "main.note" }]);
});

describe("asOf", () => {
  test("shows the past by today's memberships", async () => {
    const { sys, txId, ann, cat } = await startTeams();
    await sys.db.delete(note).where(eq(note.id, "bob"));
    expect(await notesOf(asOf(ann, txId))).toEqual(annsNotes);
    expect(await lookup(asOf(cat, txId), note, "bob")).toBeUndefined();

    await sys.db.update(member).set({ teamId: "blue" }).where(eq(member.userId, "ann"));
    expect(await notesOf(asOf(ann, txId))).toEqual(["cat", "open"]);
    expect(await lookup(asOf(ann, txId), note, "ann")).toBeUndefined();
    expect(await lookup(asUser(asOf(sys, txId), ann.user), note, "cat")).toBeDefined();
    const joined = await asOf(ann, txId)
      .db.select()
      .from(note)
      .innerJoin(member, eq(member.userId, note.userId));
    expect(joined.map((row) => row.note.id).sort()).toEqual(["cat", "open"]);
    expect(await notesOf(unrestricted(asOf(ann, txId)))).toHaveLength(4);
  });

  test("shows neither a draft of what is public now, nor what was withdrawn", async () => {
    const { sys, txId, stranger } = await startTeams();
    const past = asOf(stranger, txId);
    expect(await notesOf(past)).toEqual(["open"]);
    await sys.db.update(note).set({ published: sql`not ${note.published}` });
    expect(await notesOf(past)).toEqual([]);
    await sys.db.delete(note);
    expect(await notesOf(past)).toEqual([]);
    expect(await lookup(past, note, "open")).toBeUndefined();
  });
});
