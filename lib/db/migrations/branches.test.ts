import { mkdirSync, renameSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { z } from "zod";
import { checkMigrations } from "../../cli/db/check.ts";
import { customMigration } from "../../cli/db/generate.ts";
import { failure, onPostgres, startDb } from "../db.fixture.ts";
import { doc, history, op, ref, submitTx } from "../index.ts";
import { statementBreak } from "./marks.ts";
import { app, structureOf } from "./migrations.fixture.ts";

// What histories.test.ts does not generate: conflicts, names that are used again, and edited SQL.

const [text, maybe] = [z.string(), z.string().optional()];
const users = (fields = { bio: maybe }, options = {}, name = "user") => ({
  user: doc(name, { id: text, ...fields }, options),
});

/**
 * Generates two branches from one base, and deploys the base with one row. A branch is a list of
 * migrations, each a schema with its options. `order` says whose names sort first.
 */
async function branches(order, base, written) {
  const project = await app();
  const { paths, root } = project;
  const initial = await project.generate(base);
  renameSync(join(paths.migrations, initial), join(paths.migrations, "0_initial"));
  const ctx = await project.prod(base);
  await submitTx(ctx, [op.put(base.user, { id: "u", bio: "5" })]);

  const names = { a: [], b: [] };
  mkdirSync(join(root, "away"));
  for (const side of ["a", "b"]) {
    for (const [schema, { edit, ...options } = {}] of written[side]) {
      const name = `${order.indexOf(side) + 1}${names[side].length}_${side}`;
      const generated = await project.generate(schema, options);
      renameSync(join(paths.migrations, generated), join(paths.migrations, name));
      if (edit) project.edit(name, edit);
      names[side].push(name);
    }
    for (const name of names[side])
      renameSync(join(paths.migrations, name), join(root, "away", name));
  }
  function bring(side) {
    for (const name of names[side])
      renameSync(join(root, "away", name), join(paths.migrations, name));
  }
  /** Deploys branch a, and then both. */
  async function merge(merged, between) {
    bring("a");
    const running = await project.prod(written.a.at(-1)[0]);
    await between?.(running);
    bring("b");
    checkMigrations({ schema: merged, paths });
    return project.prod(merged);
  }
  return { ...project, bring, merge };
}

const rowsOf = (ctx) => ctx.db.select().from(ctx.schema.user);
const renamed = (to) => [users({ [to]: maybe }), { flags: [`--rename user.bio=${to}`] }];
const dropped = [users({}), { flags: ["--drop user.bio"] }];
const converted = (type) => [users({ bio: type.optional() }), { flags: ["--convert user.bio"] }];
const planned = (fields, edit) => [
  users({ ...fields, plan: text }),
  { fill: ["user.plan=free"], edit },
];

describe.each(["ab", "ba"])("with the names in the order %s", (order) => {
  test.each([
    ["two renames", renamed("about"), renamed("story")],
    ["a rename and a drop", renamed("about"), dropped],
    [
      "a rename and a new field of that name",
      renamed("about"),
      [users({ bio: maybe, about: maybe })],
    ],
    ["two conversions", converted(z.int()), converted(z.boolean())],
    [
      "two new fields",
      [users({ bio: maybe, n: maybe })],
      [users({ bio: maybe, n: z.int().optional() })],
    ],
  ])("%s are a conflict that names both", async (_, a, b) => {
    const { bring, paths, prod } = await branches(order, users(), { a: [a], b: [b] });
    bring("a");
    await prod(a[0]);
    bring("b");
    const words = new RegExp(`10_${order[0]} and 20_${order[1]} conflict.*user\\..*Delete the one`);
    expect(() => checkMigrations({ schema: a[0], paths })).toThrow(words);
    expect((await failure(prod(a[0]))).message).toMatch(words);
  });

  test("a ref to a table that the other branch drops is a conflict", async () => {
    const team = doc("team", {});
    const { bring, paths } = await branches(
      order,
      { ...users(), team },
      {
        a: [[users(), { flags: ["--drop team"] }]],
        b: [[{ ...users({ bio: maybe, teamId: ref(team).optional() }), team }]],
      },
    );
    bring("a");
    bring("b");
    expect(() => checkMigrations({ schema: users(), paths })).toThrow(/conflict.*user.teamId/);
  });

  test("what both branches did is done once", async () => {
    const schema = {
      ...users({ about: maybe, n: maybe }, { unique: ["n"] }),
      team: doc("team", {}),
    };
    const both = [schema, { flags: ["--rename user.bio=about", "--drop user.old"] }];
    const { merge } = await branches(order, users({ bio: maybe, old: maybe }), {
      a: [both],
      b: [both],
    });
    const ctx = await merge(schema, (running) =>
      submitTx(running, [op.update(schema.user, "u", { n: "kept" }), op.put(schema.team, {})]),
    );
    expect(await rowsOf(ctx)).toEqual([{ id: "u", about: "5", n: "kept" }]);
    expect(await ctx.db.$count(schema.team)).toBe(1);
    expect(await structureOf(ctx)).toEqual(await structureOf(await startDb(schema)));
  });

  test("SQL that was added to a migration finds a field under the name that it knew", async () => {
    const shout = (sql) => `update "user" set bio = bio || '!';\n${statementBreak}\n${sql}`;
    const { merge } = await branches(order, users(), {
      a: [renamed("about")],
      b: [planned({ bio: maybe }, shout)],
    });
    const ctx = await merge(users({ about: maybe, plan: text }));
    const versions = await history(ctx, ctx.schema.user, "u");
    expect(versions.map(({ doc }) => doc)).toEqual(
      ["5", "5!"].map((about) => ({ id: "u", about, plan: "free" })),
    );
    expect(await rowsOf(ctx)).toEqual([versions[1].doc]);
  });

  test.skipIf(onPostgres)(
    "an edited rebuild keeps its edits, and the other branch's work",
    async () => {
      const edit = (sql) =>
        sql
          .replace(`SELECT "id", "bio"`, `SELECT "id", coalesce("bio", '') || '!'`)
          .replace("`bio` text", "`bio` text CHECK (length(bio) < 9) DEFAULT 'new'");
      const a = users({ bio: maybe, n: maybe }, { unique: ["n"] });
      const { merge } = await branches(order, users(), {
        a: [[a]],
        b: [planned({ bio: maybe }, edit)],
      });
      const merged = users({ bio: maybe, n: maybe, plan: text }, { unique: ["n"] });
      const ctx = await merge(merged, (running) =>
        submitTx(running, [op.update(a.user, "u", { n: "x" })]),
      );
      await ctx.db.run("insert into user (id) values ('v')");
      expect(await rowsOf(ctx)).toEqual([
        { id: "u", bio: "5!", n: "x", plan: "free" },
        { id: "v", bio: "new", plan: "free" },
      ]);
      const update = (fields) => failure(submitTx(ctx, [op.update(merged.user, "v", fields)]));
      expect((await update({ n: "x" })).code).toBe("E_TX_UNIQUE");
      expect((await update({ bio: "far too long" })).message).toContain("CHECK");
    },
  );

  test("a fill that does not suit the other branch's conversion fails", async () => {
    const b = [users({ bio: text }), { fill: ["user.bio=none"] }];
    const { merge } = await branches(order, users(), { a: [converted(z.int())], b: [b] });
    expect((await failure(merge(users({ bio: z.int() })))).message).toContain(
      "fills user.bio with a value that does not convert to int",
    );
  });
});

describe("SQL that follows a rename", () => {
  const withTeams = (fields) => ({
    ...users({ email: text, ...fields }),
    team: doc("team", { id: text, name: text }),
  });
  const before = withTeams({ name: text, bio: maybe });
  const after = withTeams({ fullName: text, about: maybe });
  const flags = ["--rename user.name=fullName", "--rename user.bio=about"];
  const prune = `delete from team where not exists (select 1 from "user" where email = name)`;

  /** Deploys a rename and then some SQL, which was written "before" or "after" it, or "by hand". */
  async function deploy(written, ...statements) {
    const { release, generate, paths, handWritten, prod } = await app();
    await submitTx(await release(before), [
      op.put(before.user, { id: "u", email: "red", name: "Ann", bio: "5" }),
      ...["red", "blue"].map((name) => op.put(before.team, { id: name, name })),
    ]);
    const startCustom = () =>
      renameSync(
        join(paths.migrations, customMigration({ paths })),
        join(paths.migrations, "90000101000000_own"),
      );
    if (written === "before") startCustom();
    const rename = await generate(after, { flags });
    renameSync(join(paths.migrations, rename), join(paths.migrations, "80000101000000_rename"));
    if (written === "after") startCustom();
    handWritten("90000101000000_own", statements.join(`\n${statementBreak}\n`));
    return prod(after);
  }

  test.each(["after", "by hand"])("keeps its meaning, if written %s", async (written) => {
    const ctx = await deploy(written, prune);
    expect(await ctx.db.values("select id from team")).toEqual([["red"]]);
  });

  test("with no record, gets only the names that it fails for, and runs once", async () => {
    const shout = (field) => `update "user" set ${field} = ${field} || '!'`;
    const ctx = await deploy("by hand", prune, shout("email"), shout("bio"));
    expect(await ctx.db.values("select id from team")).toEqual([["red"]]);
    const versions = await history(ctx, after.user, "u");
    expect(versions.map(({ doc }) => doc.email + doc.about)).toEqual(["red5", "red!5", "red!5!"]);
  });

  test("fails on a former name, if it knew of the rename", async () => {
    const error = await failure(deploy("after", `update "user" set bio = 'x'`));
    expect(error.message).toMatch(/90000101000000_own failed.*bio/);
  });

  test.each(["before", "by hand"])(
    "makes a view with a former name, if written %s",
    async (written) => {
      const ctx = await deploy(written, `create view names as select name from "user"`);
      expect(await ctx.db.values("select * from names")).toEqual([["Ann"]]);
    },
  );
});

describe("release 0.1.0's migrations", () => {
  const emptied = ([schema, options]) => [schema, { ...options, edit: () => "select 1;" }];
  const indexed = [users({ bio: maybe }, { index: ["bio"] })];

  async function olderBranches(a, b) {
    const project = await branches("ab", users(), { a: [a], b: [b] });
    for (const side of ["a", "b"]) project.bring(side);
    for (const name of ["0_initial", "10_a", "20_b"]) project.makeOlder(name);
    return project;
  }

  test.each([
    ["a drop", dropped],
    ["another rename", renamed("story")],
  ])("may have settled a rename and %s by emptying the SQL", async (_, b) => {
    const { paths, prod, release, warnings } = await olderBranches(renamed("about"), emptied(b));
    checkMigrations({ schema: users({ about: maybe }), paths });
    await prod(users({ about: maybe }));
    const ctx = await release(users({ about: maybe, n: maybe }));
    expect(await rowsOf(ctx)).toEqual([{ id: "u", about: "5" }]);
    expect(warnings).toEqual([]);
  });

  test("may have settled a drop and an index by emptying the SQL", async () => {
    const { release, warnings } = await olderBranches(dropped, emptied(indexed));
    expect(await rowsOf(await release(users({})))).toEqual([{ id: "u" }]);
    expect(warnings).toEqual([]);
  });

  test("still conflict while the SQL has both statements", async () => {
    const { paths } = await olderBranches(renamed("about"), renamed("story"));
    expect(() => checkMigrations({ schema: users({ about: maybe }), paths })).toThrow("conflict");
  });

  test("may rename a field and change its type with no mark", async () => {
    const { generate, makeOlder, edit, paths } = await app();
    await generate(users());
    const schema = users({ age: z.int().optional() });
    const name = await generate(schema, { flags: ["--rename user.bio=age", "--convert user.age"] });
    makeOlder(name);
    edit(name, (sql) => sql.replace(/--> convert.*/, ""));
    expect(() => checkMigrations({ schema, paths })).not.toThrow();
  });
});

test("a late migration changes the field that it meant, and not a new one of that name", async () => {
  const again = users({ about: maybe, bio: maybe });
  const { merge } = await branches("ba", users(), {
    a: [renamed("about"), [again]],
    b: [converted(z.int())],
  });
  const ctx = await merge(users({ about: z.int().optional(), bio: maybe }), (running) =>
    submitTx(running, [op.update(again.user, "u", { bio: "new" })]),
  );
  expect((await history(ctx, ctx.schema.user, "u")).map(({ doc }) => doc)).toEqual([
    { id: "u", about: 5 },
    { id: "u", about: 5, bio: "new" },
  ]);
});

test("a late migration passes over a field that has since been dropped", async () => {
  const b = [
    users({ bio: z.int().default(1) }, { unique: ["bio"] }),
    { flags: ["--convert user.bio"] },
  ];
  const { merge, warnings } = await branches("ba", users(), { a: [dropped], b: [b] });
  expect(await (await merge(users({}))).db.all('select * from "user"')).toEqual([{ id: "u" }]);
  expect(warnings).toEqual([]);
});

test.each(["ab", "ba"])("an edited key outlasts another branch's rename (%s)", async (order) => {
  const edit = (sql) => sql.replace(/(INDEX.*\()(.bio.)\)/, "$1lower($2))");
  const { merge, warnings } = await branches(order, users(), {
    a: [[users({ bio: maybe }, { unique: ["bio"] }), { edit }]],
    b: [renamed("about")],
  });
  const ctx = await merge(users({ about: maybe }, { unique: ["about"] }));
  const puts = ["a", "A"].map((about) => op.put(ctx.schema.user, { id: about, about }));
  expect((await failure(submitTx(ctx, puts))).code).toBe("E_TX_UNIQUE");
  expect(warnings).toEqual([]);
});

test("a branch that is deployed alone keeps what the other has made", async () => {
  const a = users({ bio: maybe, n: maybe }, { unique: ["n"] });
  const b = planned({ bio: maybe });
  const { bring, prod, paths, root, warnings } = await branches("ab", users(), {
    a: [[a]],
    b: [b],
  });
  bring("a");
  await submitTx(await prod(a), [op.update(a.user, "u", { n: "kept" })]);
  renameSync(join(paths.migrations, "10_a"), join(root, "away", "10_a"));
  bring("b");
  await prod(b[0]);
  bring("a");
  const ctx = await prod(users({ bio: maybe, n: maybe, plan: text }, { unique: ["n"] }));
  expect(await rowsOf(ctx)).toEqual([{ id: "u", bio: "5", n: "kept", plan: "free" }]);
  expect(warnings).toEqual([expect.stringContaining("migrations that this release lacks")]);
});

test.skipIf(onPostgres)(
  "a rebuild keeps what was made by hand, which SQL may also make again",
  async () => {
    const { release, handWritten, generate, prod, warnings } = await app();
    await generate(users());
    const made = [
      "create index by_length on user (length(bio))",
      "create trigger stamp after insert on user begin update user set bio = 'b'; end",
    ];
    const others = "create view bios as select bio from user; create index by_bio on user (bio)";
    handWritten("30000101000000_own", [others, ...made].join(`\n${statementBreak}\n`));
    const [schema, options] = planned({ bio: maybe });
    const ctx = await release(schema, options);
    const own =
      "select name from sqlite_schema where name glob 'by_*' or name = 'stamp' order by 1";
    expect((await ctx.db.values(own)).flat()).toEqual(["by_bio", "by_length", "stamp"]);

    handWritten("40000101000000_again", made.join(`\n${statementBreak}\n`));
    await submitTx(await prod(schema), [op.put(schema.user, { id: "u", plan: "p" })]);
    expect(await ctx.db.values("select * from bios")).toEqual([["b"]]);
    expect(warnings).toEqual([]);
  },
);

test.each([false, true])(
  "an older release works after fields are added (0.1.0's: %s)",
  async (isOlder) => {
    const { release, generate, prod, makeOlder, edit } = await app();
    const first = users();
    const old = await release(first);
    const added = {
      level: z.int().default(3),
      plan: text,
      token: text.default(() => crypto.randomUUID()),
    };
    const name = await generate(users({ bio: maybe, ...added }), {
      fill: ["user.plan=free", "user.token=none"],
    });
    if (isOlder) {
      makeOlder(name);
      edit(name, (sql) => sql.replace(/^ALTER.* SET DEFAULT .*| DEFAULT '\w+'/gm, ""));
    }
    await prod(users({ bio: maybe, ...added }));
    const last = users({ bio: maybe, ...added, more: text });
    const ctx = await release(last, { fill: ["user.more=m"] });

    await submitTx(ctx, [
      op.put(last.user, { id: "a", level: 1, plan: "paid", token: "t", more: "n" }),
    ]);
    await submitTx(old, [op.put(first.user, { id: "a", bio: "put" })]);
    await submitTx(old, [op.put(first.user, { id: "b" }), op.merge(first.user, "c", {})]);
    await old.db.insert(first.user).values({ id: "d" });
    expect(await rowsOf(ctx)).toEqual([
      { id: "a", bio: "put", level: 1, plan: "paid", token: "t", more: "n" },
      ...["b", "c", "d"].map((id) => ({ id, level: 3, plan: "free", token: "none", more: "m" })),
    ]);
    expect((await history(old, first.user, "a")).map(({ doc }) => doc)).toEqual([
      { id: "a" },
      { id: "a", bio: "put" },
    ]);
  },
);
