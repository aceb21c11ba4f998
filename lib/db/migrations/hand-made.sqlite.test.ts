import { renameSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { z } from "zod";
import { failure } from "../db.fixture.ts";
import { doc } from "../index.ts";
import { statementBreak } from "./marks.ts";
import { app } from "./migrations.fixture.ts";

const [text, maybe] = [z.string(), z.string().optional()];

/** Writes a folder of migrations in order, starting with user's `a` and `b`, and then runs it. */
async function folder({ isOlder = false, edit = (sql) => sql } = {}) {
  const project = await app();
  let count = 10;
  let schema = {};
  const own = (...statements) =>
    project.handWritten(`${count++}_own`, statements.join(`\n${statementBreak}\n`));
  async function change(fields, { flags = [], edit = (sql) => sql } = {}) {
    schema = { user: doc("user", { email: text, ...fields }) };
    const name = await project.generate(schema, { flags });
    project.edit(name, edit);
    if (isOlder) project.makeOlder(name);
    const { migrations } = project.paths;
    renameSync(join(migrations, name), join(migrations, `${count++}_generated`));
  }
  await change({ a: text, b: maybe }, { edit });
  const start = () => project.prod(schema);
  return {
    own,
    change,
    start,
    rebuild: (edit) => change({ a: maybe, b: maybe }, { edit }),
    /** Drops `b`, which takes no rebuild unless `a` changes too. */
    dropB: () => change({ a: maybe }, { flags: ["--drop user.b"] }),
    read: async (sql) => (await (await start()).db.values(sql)).flat(),
  };
}

const audit = "create table audit (b text)";
const trigger = (name, value) =>
  `create trigger ${name} after insert on user begin insert into audit (b) values (${value}); end`;
const addAnn = "insert into user (id, email, a) values ('1', 'Ann', '5')";
const madeNames = "select name from sqlite_schema where name glob 'my_*' order by 1";
const withConstraint = (constraint) => (sql) => sql.replace("`b` text", `$&, ${constraint}`);

test("dropping a column takes only what uses that column", async () => {
  const { own, dropB, read } = await folder();
  own(
    audit,
    trigger("my_word", "new.email"),
    trigger("my_use", "new.b"),
    "create trigger my_write after delete on user begin update user set b = 1; end",
    "create index my_index on user (lower(b))",
    "alter table user add column low text as (lower(b))",
    "create index my_low on user (low)",
  );
  await dropB();
  own(addAnn);
  expect(await read(madeNames)).toEqual(["my_word"]);
  expect(await read("select b from audit")).toEqual(["Ann"]);
});

test.each(["email", "lower(email)"])("another table's index keeps its name (%s)", async (key) => {
  const { own, start } = await folder();
  own("create table team (email text)", `create unique index by_email on user (${key})`);
  own(`create unique index by_email on team (${key})`);
  expect((await failure(start())).message).toContain("by_email already exists");
});

test("a rebuild adds its table constraints, and replaces only one of the same name", async () => {
  const first = "CHECK (email <> ''), CONSTRAINT size CHECK (length(email) < 3)";
  const { rebuild, own, start } = await folder({ edit: withConstraint(first) });
  await rebuild(withConstraint("CHECK (a <> ''), CONSTRAINT size CHECK (length(email) < 5)"));
  own(addAnn);
  const { db } = await start();
  for (const change of ["email = ''", "a = ''", "email = 'Annabel'"]) {
    expect((await failure(db.run(`update user set ${change}`))).message).toContain("CHECK");
  }
});

test.each([
  ["a rebuild", ({ rebuild }) => rebuild()],
  ["an edited one", ({ rebuild }) => rebuild((sql) => sql.replace("FROM `user`", "$& AS u"))],
  [
    "a conversion",
    ({ change }) => change({ a: z.int(), b: maybe }, { flags: ["--convert user.a"] }),
  ],
])("%s keeps rowids for a full-text index, and generated columns", async (_name, migrate) => {
  const story = await folder();
  story.own(
    "alter table user add column low text generated always as (lower(email)) virtual",
    "create virtual table words using fts5(email, content = 'user')",
    addAnn,
    "insert into user (id, email, a) values ('2', 'Bob', '5'), ('3', 'Cy', '5')",
    "delete from user where id = '1'",
    "insert into words (words) values ('rebuild')",
  );
  await migrate(story);
  const search = "select low from words join user on user.rowid = words.rowid where words match";
  expect(await story.read(`${search} 'bob'`)).toEqual(["bob"]);
});

test.each([
  [true, "new"],
  [false, "old"],
])("IF NOT EXISTS replaces only what 0.1.0 would have dropped (%s)", async (isOlder, body) => {
  const { own, rebuild, read } = await folder({ isOlder });
  own(audit, trigger("if not exists t", "'old'"));
  await rebuild();
  own(trigger("if not exists t", "'new'"), addAnn);
  expect(await read("select b from audit")).toEqual([body]);
});

describe("what survives a rebuild from release 0.1.0", () => {
  async function surviving(...statements) {
    const story = await folder({ isOlder: true });
    story.own(audit, ...statements);
    await story.rebuild();
    return story;
  }

  test("gives way when a column that it uses is dropped", async () => {
    const { dropB, read } = await surviving(
      "create index my_index on user (lower(b))",
      trigger("my_use", "new.b"),
      trigger("my_word", "new.email"),
    );
    await dropB();
    expect(await read(madeNames)).toEqual(["my_word"]);
  });

  test("gives way when a table that it uses is dropped", async () => {
    const { own, read } = await surviving(trigger("t", "1"));
    own("drop table audit", addAnn);
    expect(await read("select email from user")).toEqual(["Ann"]);
  });

  test("gives its name to another table's index", async () => {
    const { own, read } = await surviving("create index i on user (b)");
    own("create index i on audit (b)");
    expect(await read("select tbl_name from sqlite_schema where name = 'i'")).toEqual(["audit"]);
  });

  test.each([
    ["SQL", ({ own }) => own("alter table user add column note text")],
    ["the schema", ({ change }) => change({ a: maybe, b: maybe, note: maybe })],
  ])("gives way to a column that %s adds again", async (_name, add) => {
    const story = await surviving("alter table user add column note text default 'old'", addAnn);
    expect(await story.read("select note from user")).toEqual(["old"]);
    await add(story);
    expect(await story.read("select note from user")).toEqual([null]);
  });

  test.each([" CHECK (a = 'x')", ", CHECK (a = 'x')"])("does not include %s", async (check) => {
    const edit = (sql) => sql.replace("`b` text", `$&${check}`);
    const { rebuild, own, read } = await folder({ isOlder: true, edit });
    await rebuild();
    own(addAnn);
    expect(await read("select a from user")).toEqual(["5"]);
  });
});
