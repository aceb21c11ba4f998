import { readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { count, eq } from "drizzle-orm";
import { alias } from "drizzle-orm/sqlite-core";
import { expect, test } from "vitest";
import { z } from "zod";
import { copyDatabase } from "../../cli/db/copy.ts";
import { failure, onPostgres, project } from "../db.fixture.ts";
import { asOf, changesTo, history, listChanges, lookup, op, submitTx } from "../index.ts";
import { app, schemaWith, seed } from "../migrations/migrations.fixture.ts";
import { readLog } from "./log.ts";

/**
 * Checks a document's versions by every path, and on Postgres checks them again for a database
 * copied from SQLite.
 */
function pastTest(name, story) {
  async function check(ctx, { parent, child }, id, expected) {
    const docs = expected.map((fields) => fields && { id, name: "a", ...fields });
    const versions = await history(ctx, parent, id);
    expect(versions.map((version) => version.doc)).toStrictEqual(docs);
    const listed = await listChanges(ctx, parent, { where: { id } });
    expect(listed.map(({ after }) => after).reverse()).toStrictEqual(docs);
    const heard = (await readLog(ctx, 0))
      .flatMap((tx) => changesTo(tx, parent))
      .filter((change) => change.id === id);
    expect(heard.map(({ after }) => after)).toStrictEqual(docs);
    expect(heard.map(({ before }) => before)).toStrictEqual([undefined, ...docs].slice(0, -1));
    for (const { txId, doc } of versions) {
      const past = asOf(ctx, txId);
      expect(await lookup(past, parent, id)).toStrictEqual(doc);
      const joined = past.db
        .select({ parent })
        .from(child)
        .innerJoin(parent, eq(parent.id, child.parentId));
      expect(await joined.where(eq(parent.id, id))).toStrictEqual(doc ? [{ parent: doc }] : []);
    }
  }
  for (const copied of onPostgres ? [false, true] : [false]) {
    test(copied ? `${name}, after db copy` : name, async () => {
      const { release, ...rest } = await app(copied ? "" : undefined);
      const now = {};
      async function migrate(fields, flags = [], table = "parent", options = {}) {
        now.schema = schemaWith(fields, table, options);
        now.ctx = await release(now.schema, { flags });
      }
      const put = async (fields) => (await seed(now.ctx, now.schema, fields)).id;
      const set = (id, fields) =>
        submitTx(now.ctx, [
          fields ? op.update(now.schema.parent, id, fields) : op.delete(now.schema.parent, id),
        ]);
      const expected = await story({ ...rest, release, now, migrate, put, set });
      if (copied) {
        const target = await project();
        await copyDatabase(now.ctx, target.url, () => {});
        now.ctx = await target.start(now.schema);
      }
      for (const [id, versions] of Object.entries(expected))
        await check(now.ctx, now.schema, id, versions);
    });
  }
}

pastTest(
  "a fill or a default reaches old versions, and is no new version",
  async ({ migrate, put, set }) => {
    await migrate({ level: z.int().optional(), what: z.bigint() });
    const big = 2n ** 62n + 1n;
    const [kept, deleted] = [await put({ what: big }), await put({ what: big, level: 1 })];
    await set(deleted, undefined);
    const fields = { level: z.int().default(3), big: z.bigint(), slug: z.string(), at: z.date() };
    const fills = ["--fill parent.slug=it's", "--fill parent.at=2030-01-01T00:00:00Z"];
    await migrate({ ...fields, on: z.boolean().default(true) }, [
      "--rename parent.what=big",
      ...fills,
    ]);
    await migrate({ ...fields, level: z.int().optional(), on: z.boolean() });
    await set(kept, { slug: "b", level: op.dissoc });
    const filled = { big, slug: "it's", at: new Date("2030-01-01"), on: true };
    return {
      [kept]: [
        { ...filled, level: 3 },
        { ...filled, slug: "b" },
      ],
      [deleted]: [{ ...filled, level: 1 }, undefined],
    };
  },
);

pastTest(
  "old versions get what a migration's own SQL fills in",
  async ({ migrate, put, generate, paths, now }) => {
    await migrate({});
    const id = await put();
    const fields = { slug: z.string(), size: z.int() };
    const name = await generate(schemaWith(fields), {
      flags: ["--no-fill parent.slug", "--no-fill parent.size"],
    });
    for (const file of ["sqlite.sql", "postgres.sql"].map((each) =>
      join(paths.migrations, name, each),
    )) {
      const sql = readFileSync(file, "utf8").replaceAll("-- UPDATE", "UPDATE");
      writeFileSync(file, sql.replace("…", "name || '!'").replace("…", "length(name)"));
    }
    await migrate(fields);
    expect(await history(now.ctx, now.schema.parent, id, { limit: 1 })).toHaveLength(1);
    return { [id]: [{ slug: "a!", size: 1 }] };
  },
);

pastTest(
  "a name that is used again does not inherit the old field's past",
  async ({ migrate, put, set }) => {
    const text = z.string().optional();
    await migrate({ a: text, b: text, c: text, d: text });
    const id = await put({ a: "A", b: "B", c: "C", d: "D" });
    await set(id, { a: "A2" });
    await migrate({ x: text, d: text }, [
      "--rename parent.a=x",
      "--drop parent.b",
      "--drop parent.c",
    ]);
    await migrate({ x: text, c: text }, ["--rename parent.d=c"]);
    await migrate({ x: text, c: text, a: text, b: z.int().optional() });
    await set(id, { a: "new", b: 1 });
    return {
      [id]: [
        { x: "A", c: "D" },
        { x: "A2", c: "D" },
        { x: "A2", c: "D", a: "new", b: 1 },
      ],
    };
  },
);

pastTest(
  "names swap by way of a third, as the table is renamed and gains keys",
  async ({ migrate, put, set }) => {
    await migrate({ a: z.string(), b: z.int() });
    const id = await put({ a: "A", b: 1 });
    await set(id, { b: 2 });
    await migrate(
      { c: z.string(), b: z.int() },
      ["--rename parent=person", "--rename person.a=c"],
      "person",
    );
    await migrate({ c: z.string(), a: z.int() }, ["--rename person.b=a"], "person");
    await migrate(
      { b: z.string(), a: z.int() },
      ["--rename person=parent", "--rename parent.c=b"],
      "parent",
      {
        unique: ["b"],
      },
    );
    await set(id, undefined);
    return { [id]: [{ b: "A", a: 1 }, { b: "A", a: 2 }, undefined] };
  },
);

pastTest(
  "a document that is dropped and declared again starts with no past",
  async ({ migrate, put, set, release }) => {
    await migrate({ n: z.string() });
    const old = await put({ n: "one" });
    await set(old, { n: "two" });
    await release({}, { flags: ["--drop parent", "--drop child"] });
    await migrate({ n: z.int() });
    return { [old]: [], [await put({ n: 1 })]: [{ n: 1 }] };
  },
);

pastTest(
  "old versions are converted, and lack a value that did not fit",
  async ({ migrate, put, set }) => {
    await migrate({ n: z.string(), s: z.int(), on: z.boolean(), list: z.string(), x: z.number() });
    const id = await put({ n: "seven", s: 1, on: true, list: "x", x: 1.5 });
    await set(id, { n: "7", s: 2, on: false, list: '["x"]', x: 2 });
    const [n, list] = [z.int().optional(), z.array(z.string()).optional()];
    const fields = { n, s: z.string(), on: z.int(), list, x: n };
    await migrate(
      fields,
      Object.keys(fields).map((name) => `--convert parent.${name}`),
    );
    await set(id, undefined);
    return { [id]: [{ s: "1", on: 1 }, { n: 7, s: "2", on: 0, list: ["x"], x: 2 }, undefined] };
  },
);

pastTest("a renamed document's old name goes to a new one, in the same start", async (story) => {
  const { migrate, generate, release, now, put, set } = story;
  const options = { unique: ["name"] };
  await migrate({}, [], "parent", options);
  const id = await put();
  const moved = schemaWith({}, "person", options);
  await generate(moved, { flags: ["--rename parent=person"] });
  const { parent } = schemaWith({}, "parent", options);
  now.schema = { ...moved, other: parent };
  now.ctx = await release(now.schema);
  await submitTx(now.ctx, [op.put(parent, { id, name: "other" })]);
  expect((await history(now.ctx, parent, id)).map((version) => version.doc)).toEqual([
    { id, name: "other" },
  ]);
  await set(id, undefined);
  return { [id]: [{}, undefined] };
});

test("asOf can group by an id and select the document's other fields", async () => {
  const schema = schemaWith();
  const { parent, child } = schema;
  const ctx = await (await project()).start(schema);
  const { id, txId } = await seed(ctx, schema);
  await submitTx(ctx, [op.delete(parent, id)]);
  const { db } = asOf(ctx, txId);
  for (const table of [parent, alias(parent, "Other")]) {
    const counted = db
      .select({ name: table.name, n: count(child.id).as("n") })
      .from(table)
      .leftJoin(child, eq(child.parentId, table.id))
      .groupBy(table.id);
    expect(await counted.orderBy(table.name)).toEqual([{ name: "a", n: 1 }]);
    expect(await db.select().from(counted.as("inner"))).toEqual([{ name: "a", n: 1 }]);
  }
  expect(await db.values("select name, 'group by id' from parent group by id")).toEqual([
    ["a", "group by id"],
  ]);
  expect(await db.values("select p.name from child c, parent as p group by c.id, p.id")).toEqual([
    ["a"],
  ]);
});

pastTest(
  "a field that dev added follows its table's rename",
  async ({ generate, dev, now, put, set }) => {
    await generate(schemaWith());
    now.schema = schemaWith({ bio: z.string().optional(), trial: z.string().optional() });
    now.ctx = await dev(now.schema);
    const id = await put({ bio: "b", trial: "t" });
    await set(id, { bio: "c" });
    now.schema = schemaWith({ bio: z.string().optional(), trial: z.int().optional() }, "person");
    await generate(now.schema, { flags: ["--rename parent=person"] });
    now.ctx = await dev(now.schema);
    return { [id]: [{ bio: "b" }, { bio: "c" }] };
  },
);

pastTest("data from before the first migration is never set aside in production", async (story) => {
  const { generate, prod, paths, now, put, set, migrate } = story;
  now.schema = schemaWith({ old: z.string() });
  now.ctx = await prod(now.schema);
  const id = await put({ old: "1" });
  await set(id, { old: "2" });
  const [first, fields] = [now.schema, { fresh: z.string(), slug: z.string() }];
  expect((await failure(migrate(fields))).message).toContain(
    "generate one from the schema that made this database",
  );
  rmSync(paths.migrations, { recursive: true });
  await generate(first);
  story.handWritten("30000101000000_data", "update parent set old = '3'");
  await migrate(fields, ["--rename parent.old=fresh", "--fill parent.slug=s"]);
  return { [id]: ["1", "2", "3"].map((fresh) => ({ fresh, slug: "s" })) };
});

pastTest("a field can be filled as its type changes", async ({ migrate, put }) => {
  await migrate({ a: z.int().optional(), b: z.string().optional(), c: z.string().optional() });
  const [empty, full] = [await put(), await put({ a: 1, b: "2", c: "1" })];
  const converts = ["a", "b", "c"].map((name) => `--convert parent.${name}`);
  await migrate({ a: z.string(), b: z.int().default(5), c: z.boolean().default(false) }, [
    ...converts,
    "--fill parent.a=none",
  ]);
  return { [empty]: [{ a: "none", b: 5, c: false }], [full]: [{ a: "1", b: 2, c: true }] };
});
