import {
  appendFileSync,
  readdirSync,
  readFileSync,
  renameSync,
  rmSync,
  writeFileSync,
} from "node:fs";
import { dirname, join } from "node:path";
import { eq } from "drizzle-orm";
import { expect, test, vi } from "vitest";
import { z } from "zod";
import { checkMigrations } from "../../cli/db/check.ts";
import { copyDatabase } from "../../cli/db/copy.ts";
import { customMigration } from "../../cli/db/generate.ts";
import { failure, onPostgres, project } from "../db.fixture.ts";
import { checkSqlite } from "../engines/sqlite/backup.ts";
import { asOf, doc, history, lookup, op, ref, submitTx } from "../index.ts";
import { readLog } from "../log/log.ts";
import { listPositions, openPosition } from "../log/positions.ts";
import { app, reload, schemaWith, seed } from "./migrations.fixture.ts";
import { migrationStatus } from "./status.ts";

test("rebuilding a parent while adding a column keeps every row, and references still hold", async () => {
  const { release } = await app();
  const first = schemaWith({}, "parent", { unique: ["name"] });
  const { id } = await seed(await release(first), first);
  const second = schemaWith(
    { name: z.string().optional(), note: z.string().optional() },
    "parent",
    {
      unique: ["name"],
    },
  );
  const ctx = await release(second);
  expect(await ctx.db.select().from(second.parent)).toStrictEqual([{ id, name: "a" }]);
  expect(await ctx.db.$count(second.child)).toBe(1);
  expect((await failure(seed(ctx, second))).code).toBe("E_TX_UNIQUE");
  expect(
    (await failure(submitTx(ctx, [op.put(second.child, { parentId: crypto.randomUUID() })]))).code,
  ).toBe("E_TX_REF");
  await submitTx(ctx, [op.delete(second.parent, id)]);
  expect((await readLog(ctx, 0)).at(-1).changes.map(({ table }) => table)).toEqual([
    "parent",
    "child",
  ]);
});

test("a drop, a possible rename and a new type each need an answer", async () => {
  const { generate, paths } = await app();
  await generate({ ...schemaWith({ old: z.string(), n: z.string() }), extra: doc("extra", {}) });
  const schema = schemaWith({ fresh: z.string(), n: z.int() });
  const { code, message } = await failure(generate(schema, { flags: ["--drop typo"] }));
  expect(code).toBe("E_MIGRATION_QUESTION");
  for (const flag of [
    "--drop extra",
    "--rename parent.old=fresh",
    "--drop parent.old",
    "--convert parent.n",
    "--drop typo",
  ]) {
    expect(message).toContain(flag);
  }
  expect(readdirSync(paths.migrations)).toHaveLength(1);
  expect(() => checkMigrations({ schema, paths })).toThrow(/add parent.fresh.*drop extra/);
});

test("history and asOf follow renames, new defaults, conversions and drops", async () => {
  const { release } = await app();
  const first = schemaWith(
    { old: z.string(), n: z.string().default("0"), gone: z.int() },
    "parent",
    {
      index: ["gone", "old"],
    },
  );
  const extra = doc("extra", { parentId: ref(first.parent) });
  const before = await release({ ...first, extra });
  const { id, txId } = await seed(before, first, { old: 'x"old":', n: "7", gone: 1 });
  await submitTx(before, [op.update(first.parent, id, { old: "y" })]);

  const fields = {
    fresh: z.string(),
    n: z.int(),
    on: z.boolean().default(true),
    tags: z.set(z.string()).default(new Set(["'"])),
  };
  const second = schemaWith(fields, "person", { index: ["fresh"] });
  const flags = [
    "--rename parent=person",
    "--rename person.old=fresh",
    "--convert person.n",
    "--drop person.gone",
    "--drop extra",
  ];
  const ctx = await release(second, { flags });
  const expected = { id, name: "a", n: 7, on: true, tags: new Set(["'"]) };
  expect(await lookup(asOf(ctx, txId), second.parent, id)).toStrictEqual({
    ...expected,
    fresh: 'x"old":',
  });
  await submitTx(ctx, [op.update(second.parent, id, { fresh: "z" })]);
  expect((await history(ctx, second.parent, id)).map((version) => version.doc)).toStrictEqual(
    ['x"old":', "y", "z"].map((fresh) => ({ ...expected, fresh })),
  );
});

test("text that holds numbers converts to numbers that compare as such", async () => {
  const { release } = await app();
  const first = schemaWith({ big: z.string(), x: z.string() });
  const { id } = await seed(await release(first), first, { big: "9007199254740993", x: "1.5" });
  const { parent, child } = schemaWith({ big: z.bigint(), x: z.number() });
  const ctx = await release(
    { parent, child },
    { flags: ["--convert parent.big", "--convert parent.x"] },
  );
  expect(await ctx.db.select().from(parent).where(eq(parent.big, 9007199254740993n))).toEqual([
    { id, name: "a", big: 9007199254740993n, x: 1.5 },
  ]);
});

test("a newly required field needs an answer, and each wrong turn names the way out", async () => {
  const { release, generate, paths } = await app();
  await seed(await release(schemaWith()), schemaWith());
  const schema = schemaWith({ slug: z.string() });
  expect((await failure(generate(schema))).message).toMatch(
    /--fill parent.slug=VALUE.*--no-fill parent.slug/s,
  );
  expect(readdirSync(paths.migrations)).toHaveLength(1);
  const name = await generate(schema, { flags: ["--no-fill parent.slug"] });
  expect((await failure(release(schema))).message).toContain(
    `delete migrations/${name} and generate it again with --fill parent.slug=VALUE`,
  );
  expect((await failure(generate(schema, { fill: ["parent.slug=x"] }))).message).toContain(
    "delete its folder",
  );
  rmSync(join(paths.migrations, name), { recursive: true });
  const ctx = await release(schema, { ask: async () => "--fill parent.slug=x" });
  expect(await ctx.db.values("select slug from parent")).toEqual([["x"]]);
});

test("copying from a file that is not there says so", async () => {
  const ctx = await (await project("")).start();
  const file = join(ctx.paths.root, "none.db");
  const missing = { ...ctx, config: { ...ctx.config, DATABASE_URL: file } };
  expect((await failure(copyDatabase(missing, "postgres://", () => {}))).message).toContain(
    `${file} does not exist`,
  );
  expect(() => checkSqlite(file)).toThrow(`${file} does not exist`);
});

test("a field becomes unique or a ref only where the rows allow it", async () => {
  const { release, prod } = await app();
  const version = (field, options) => {
    const schema = schemaWith({}, "parent", options);
    return { ...schema, note: doc("note", { about: field(schema.parent) }) };
  };
  const first = version(() => z.string());
  const ctx = await release(first);
  const [one, two] = [await seed(ctx, first), await seed(ctx, first)];
  const { docs, txId } = await submitTx(ctx, [op.put(first.note, { about: "none" })]);
  const second = version((parent) => ref(parent, { onDelete: "cascade" }), { unique: ["name"] });
  expect((await failure(release(second))).code).toBe("E_MIGRATION_FAILED");
  await submitTx(ctx, [op.update(first.note, docs[0].id, { about: one.id })]);
  expect((await failure(prod(second))).code).toBe("E_MIGRATION_FAILED");
  await submitTx(ctx, [op.update(first.parent, two.id, { name: "b" })]);
  const after = await prod(second);
  await submitTx(after, [op.delete(second.parent, one.id)]);
  expect(await after.db.$count(second.note)).toBe(0);
  expect(await asOf(after, txId).db.select().from(second.note)).toEqual(docs);
});

test("rows from dev that no longer fit are kept aside with those that refer to them", async () => {
  const { dev, generate } = await app();
  const ctx = await dev(schemaWith());
  const { id, txId } = await seed(ctx, schemaWith());
  const warn = vi.spyOn(ctx.log, "warn");
  const schema = schemaWith({ slug: z.string() });
  await generate(schema);
  await reload(ctx, schema);
  const [parents, children] = warn.mock.calls.map(([text]) => /_aside_\w+/.exec(text)[0]).sort();
  expect(await ctx.db.values(`select p.id from ${parents} p, ${children} c`)).toHaveLength(1);
  expect(await history(ctx, schema.parent, id)).toEqual([]);
  expect(await asOf(ctx, txId).db.$count(schema.child)).toBe(0);
});

test("a ref can be added to a table, changed and removed", async () => {
  const { release } = await app();
  const { parent } = schemaWith();
  const version = (field) => ({ parent, note: doc("note", field ? { parentId: field } : {}) });
  await release(version());
  for (const [onDelete, left] of [
    ["cascade", 0],
    ["set null", 1],
  ]) {
    const schema = version(ref(parent, { onDelete }).optional());
    const ctx = await release(schema);
    const { id } = await seed(ctx, { parent, child: schema.note });
    await submitTx(ctx, [op.delete(parent, id)]);
    expect(await ctx.db.$count(schema.note)).toBe(left);
  }
  const ctx = await release(version(), { flags: ["--drop note.parentId"] });
  expect(await ctx.db.all("select * from note")).toEqual([{ id: expect.any(String) }]);
});

test.each([
  ["a value that does not convert", { name: z.int() }, ["--convert parent.name"]],
  ["a required field with nothing to fill it", { slug: z.string() }, ["--no-fill parent.slug"]],
  ["text that is not a list", { name: z.array(z.string()) }, ["--convert parent.name"]],
  ["text that is not a set", { name: z.set(z.string()) }, ["--convert parent.name"]],
])("%s fails the migration and leaves the database as it was", async (_, fields, flags) => {
  const { release, handWritten } = await app();
  const first = schemaWith();
  const ctx = await release(first);
  const { id } = await seed(ctx, first);
  handWritten("30000101000000_fine", "delete from child");
  expect((await failure(release(schemaWith(fields), { flags }))).code).toBe("E_MIGRATION_FAILED");
  expect((await migrationStatus(ctx)).map(({ state }) => state)).toEqual([
    "applied",
    "pending",
    "pending",
  ]);
  expect(await ctx.db.$count(first.child)).toBe(1);
  await submitTx(ctx, [op.update(first.parent, id, { name: "b" })]);
  expect(await history(ctx, first.parent, id)).toHaveLength(2);
});

test("a migration cannot commit half way, or leave a reference dangling", async () => {
  const { release, handWritten, prod } = await app();
  const schema = schemaWith();
  const ctx = await release(schema);
  await seed(ctx, schema);
  for (const sql of ["delete from child; commit;", `update child set "parentId" = 'none'`]) {
    handWritten("3_bad", sql);
    expect((await failure(prod(schema))).message).toContain("The migration 3_bad failed");
  }
  expect(await ctx.db.$count(schema.child)).toBe(1);
});

test("an older migration that is merged later still runs, once, however many start together", async () => {
  const { generate, prod, paths } = await app();
  await generate(schemaWith());
  const older = await generate(schemaWith({ a: z.int().optional() }));
  const away = join(dirname(paths.migrations), "branch");
  renameSync(join(paths.migrations, older), away);
  await generate(schemaWith({ b: z.int().optional() }), { name: "z" });
  await prod(schemaWith({ b: z.int().optional() }));
  renameSync(away, join(paths.migrations, older));
  const merged = schemaWith({ a: z.int().optional(), b: z.int().optional() });
  expect(await generate(merged)).toBeUndefined();
  const [ctx] = await Promise.all([prod(merged), prod(merged), prod(merged)]);
  const { id } = await seed(ctx, merged, { a: 1, b: 2 });
  expect((await history(ctx, merged.parent, id))[0].doc).toEqual({ id, name: "a", a: 1, b: 2 });
});

test("an edited migration is refused, but not for its line endings", async () => {
  const { generate, prod, paths } = await app();
  const schema = schemaWith();
  const file = join(
    paths.migrations,
    await generate(schema),
    onPostgres ? "postgres.sql" : "sqlite.sql",
  );
  await prod(schema);
  writeFileSync(file, readFileSync(file, "utf8").replaceAll("\n", "\r\n"));
  await prod(schema);
  appendFileSync(file, "select 1;");
  expect((await failure(prod(schema))).code).toBe("E_MIGRATION_CHANGED");
});

test("an older release starts and writes on a newer database", async () => {
  const { release, generate, prod, paths, url } = await app();
  const [first, second] = [schemaWith(), schemaWith({ level: z.int().default(3) })];
  await release(first);
  const name = await generate(second);
  const newer = await prod(second);
  rmSync(join(paths.migrations, name), { recursive: true });
  const older = await prod(first);
  const { id } = await seed(older, first);
  expect((await history(newer, second.parent, id))[0].doc.level).toBe(3);
  expect((await migrationStatus(older)).map(({ state }) => state)).toEqual(["applied", "unknown"]);
  if (onPostgres) return;
  const snapshots = readdirSync(join(dirname(url), "snapshots"));
  expect(snapshots).toEqual([expect.stringContaining(name)]);
  checkSqlite(join(dirname(url), "snapshots", snapshots[0]));
});

test("production makes its tables from the schema only while there are no migrations at all", async () => {
  const { prod, release } = await app();
  const schema = schemaWith();
  await seed(await prod(schema), schema);
  expect(await (await release(schema)).db.$count(schema.child)).toBe(1);
  const error = await failure(prod(schemaWith({ more: z.int().optional() })));
  expect(error.message).toContain(
    "No migration makes the field parent.more. Run ./task db generate",
  );
});

test("dev applies additions at once, and their migration later applies cleanly and keeps the data", async () => {
  const { generate, dev } = await app();
  await generate(schemaWith());
  const ctx = await dev(schemaWith());
  const { id } = await seed(ctx, schemaWith());
  await reload(ctx, schemaWith({ tpyo: z.string().optional() }));
  const tag = doc("tag", { parentId: ref(() => schema.parent), up: ref(() => tag).optional() });
  const fields = {
    bio: z.string().optional(),
    level: z.int().default(1),
    tagId: ref(tag).optional(),
  };
  const schema = { ...schemaWith(fields, "parent", { index: ["bio"] }), tag };
  await reload(ctx, schema);
  const tagId = crypto.randomUUID();
  await submitTx(ctx, [
    op.put(tag, { id: tagId, parentId: id }),
    op.update(schema.parent, id, { bio: "b", tagId }),
  ]);
  const log = await readLog(ctx, 0);

  const warn = vi.spyOn(ctx.log, "warn");
  await generate(schema);
  await reload(ctx, schema);
  expect(warn).not.toHaveBeenCalled();
  expect((await migrationStatus(ctx)).map(({ state }) => state)).toEqual(["applied", "applied"]);
  expect(await lookup(ctx, schema.parent, id)).toEqual({
    id,
    name: "a",
    bio: "b",
    level: 1,
    tagId,
  });
  expect(await ctx.db.$count(tag)).toBe(1);
  expect(await readLog(ctx, 0)).toEqual(log);
});

test("dev forgets a mistyped field that never held data, and keeps the rest", async () => {
  const { dev } = await app();
  const [typo, fixed] = [
    schemaWith({ titel: z.int().optional() }),
    schemaWith({ title: z.string().optional() }),
  ];
  const ctx = await dev(schemaWith({ titel: z.string() }));
  const warn = vi.spyOn(ctx.log, "warn");
  await reload(ctx, typo);
  const { id } = await seed(ctx, typo);
  await reload(ctx, fixed);
  expect(await ctx.db.all("select * from parent")).toEqual([{ id, name: "a", title: null }]);
  expect(await ctx.db.$count(fixed.child)).toBe(1);
  expect(warn).not.toHaveBeenCalled();
});

test("dev leaves a possible rename alone, and never discards data that had no migration", async () => {
  const { generate, dev } = await app();
  await generate(schemaWith({ old: z.string().optional() }));
  const first = schemaWith({ old: z.string().optional(), trial: z.string().optional() });
  const ctx = await dev(first);
  const { id } = await seed(ctx, first, { old: "kept", trial: "also kept" });
  const warn = vi.spyOn(ctx.log, "warn");
  const second = schemaWith({ fresh: z.string().default("") });
  await reload(ctx, second);
  expect(warn.mock.lastCall[0]).toMatch(/parent.fresh is new, and may be a rename.*db generate/);
  await generate(second, { flags: ["--rename parent.old=fresh"] });
  await reload(ctx, second);
  expect((await lookup(ctx, second.parent, id)).fresh).toBe("kept");
  const [holder] = /_aside_\w+/.exec(warn.mock.lastCall[0]);
  expect(await ctx.db.values(`select trial from ${holder}`)).toEqual([["also kept"]]);
});

test("an unfinished custom migration waits in dev, and stops a build", async () => {
  const { dev, paths } = await app();
  customMigration({ paths });
  expect((await migrationStatus(await dev({})))[0].state).toBe("pending");
  expect(() => checkMigrations({ schema: {}, paths })).toThrow("unfinished");
});

if (onPostgres)
  test("copying to Postgres brings the documents, the log and the library's tables", async () => {
    const [source, target] = [await app(""), await project()];
    const schema = schemaWith({
      on: z.boolean(),
      big: z.bigint(),
      x: z.number(),
      tags: z.set(z.string()),
    });
    const from = await source.release(schema);
    const values = { on: true, big: 2n ** 62n + 1n, x: 0.1 + 0.2, tags: new Set(["🌲"]) };
    const seeded = await Promise.all(Array.from({ length: 250 }, () => seed(from, schema, values)));
    const [{ id, txId }] = seeded;
    await openPosition(from, "mail");
    await submitTx(from, [op.delete(schema.parent, id)]);
    await copyDatabase(from, target.url, () => {});
    expect((await failure(copyDatabase(from, target.url, () => {}))).message).toContain(
      "already has rows",
    );

    const to = await target.start(schema);
    expect(await readLog(to, 0, 1000)).toEqual(await readLog(from, 0, 1000));
    expect(await listPositions(to)).toEqual(await listPositions(from));
    expect(await lookup(asOf(to, txId), schema.parent, id)).toEqual({ id, name: "a", ...values });
    const next = await submitTx(to, [op.delete(schema.parent, seeded[1].id)]);
    expect((await readLog(to, 0, 1000)).at(-1)).toMatchObject({
      id: next.txId,
      changes: { length: 2 },
    });
  });
