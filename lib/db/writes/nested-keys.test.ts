import { sql } from "drizzle-orm";
import { expect, test } from "vitest";
import { z } from "zod";
import { failure, project, startDb } from "../db.fixture.ts";
import { doc, lookup, op, submitTx } from "../index.ts";

// Two releases of an app share a database, as during a deploy. The newer has added a nested key.

const shapes = {
  "an object": [(item) => item, (value) => value],
  "a list": [(item) => z.array(item), (value) => [value, { ...value, a: "second" }]],
  "a set": [(item) => z.set(item), (value) => new Set([value])],
  "a map": [(item) => z.map(z.string(), item), (value) => new Map([["k", value]])],
  "a map by dates": [(item) => z.map(z.date(), item), (value) => new Map([[new Date(1), value]])],
  "a record": [(item) => z.record(z.string(), item.optional()), (value) => ({ k: value })],
  "a tuple": [(item) => z.tuple([z.int(), item]).readonly(), (value) => [1, value]],
  "a union": [
    (item) => z.union([z.string(), z.object({ deep: item })]),
    (value) => ({ deep: value }),
  ],
};

async function twoReleases(wrap, object) {
  const { start } = await project();
  const release = (more) =>
    doc("thing", { id: z.string(), n: z.int(), data: wrap(object({ a: z.string(), ...more })) });
  const [older, newer] = [release({}), release({ added: z.date().optional() })];
  return { older, newer, old: await start({ older }), next: await start({ newer }) };
}

test.each(Object.keys(shapes))(
  "a key that a newer release put in %s outlives ours",
  async (name) => {
    const [wrap, holding] = shapes[name];
    for (const object of [z.object, z.strictObject]) {
      const { older, newer, old, next } = await twoReleases(wrap, object);
      const data = holding({ a: "x", added: new Date(5) });
      await submitTx(next, [op.put(newer, { id: "a", n: 0, data })]);

      const read = await lookup(old, older, "a");
      const writes = [
        op.update(older, "a", { n: 1 }),
        op.merge(older, "a", { n: 2 }),
        op.update(older, "a", { n: 3, data: read.data }),
        op.put(older, { ...read, n: 4 }),
      ];
      for (const [index, write] of writes.entries()) {
        const { docs } = await submitTx(old, [write]);
        expect(docs).toEqual([{ id: "a", n: index + 1, data }]);
        expect(await lookup(next, newer, "a")).toEqual(docs[0]);
      }

      // What is not stored is still a typo.
      for (const typo of [{ adedd: new Date(5) }, { added: new Date(6) }]) {
        const fields = { id: "a", n: 9, data: holding({ a: "x", ...typo }) };
        for (const write of [op.update(older, "a", fields), op.put(older, fields)]) {
          expect((await failure(submitTx(old, [write]))).code).toBe("E_TX_INVALID");
        }
      }
    }
  },
);

test("an older release adds to a list, and takes from it, around items that it half knows", async () => {
  const { older, newer, old, next } = await twoReleases(z.array, z.object);
  const known = { a: "known" };
  const halfKnown = { a: "half", added: new Date(5) };
  await submitTx(next, [op.put(newer, { id: "a", n: 0, data: [known, halfKnown] })]);
  await submitTx(old, [
    op.update(older, "a", { data: op.union({ a: "new" }) }),
    op.update(older, "a", { data: op.difference(known) }),
  ]);
  await submitTx(old, [op.update(older, "a", { data: op.union({ a: "half" }) })]);
  expect((await lookup(next, newer, "a")).data).toEqual([halfKnown, { a: "new" }]);
  await submitTx(old, [op.update(older, "a", { data: op.difference({ a: "half" }) })]);
  expect((await lookup(next, newer, "a")).data).toEqual([{ a: "new" }]);
});

test("in a list that parsing sorts, a half-known item is refused and not mixed up", async () => {
  const sorted = (item) =>
    z.array(item).overwrite((all) => all.toSorted((x, y) => (x.a < y.a ? -1 : 1)));
  const { older, newer, old, next } = await twoReleases(sorted, z.object);
  const data = [{ a: "m", added: new Date(5) }];
  await submitTx(next, [op.put(newer, { id: "a", n: 0, data })]);
  const error = await failure(
    submitTx(old, [op.update(older, "a", { data: op.union({ a: "b" }) })]),
  );
  expect(error.code).toBe("E_TX_INVALID");
  await submitTx(old, [op.update(older, "a", { n: 1 })]);
  expect(await lookup(next, newer, "a")).toEqual({ id: "a", n: 1, data });
});

test.each([z.object, z.strictObject])(
  "a known key in the wrong place is refused",
  async (object) => {
    const pay = z.discriminatedUnion("by", [
      object({ by: z.literal("card"), number: z.string() }),
      object({ by: z.literal("cash") }),
    ]);
    const thing = doc("thing", {
      id: z.string(),
      pay,
      prefs: object({ notify: object({ on: z.boolean() }) }),
    });
    const ctx = await startDb({ thing });
    const stored = { id: "a", pay: { by: "card", number: "42" }, prefs: { notify: { on: false } } };
    await submitTx(ctx, [op.put(thing, stored)]);
    for (const fields of [
      { pay: { ...stored.pay, by: "cash" } },
      { prefs: { ...stored.prefs, on: false } },
    ]) {
      const error = await failure(submitTx(ctx, [op.update(thing, "a", fields)]));
      expect(error.code).toBe("E_TX_INVALID");
    }
  },
);

test.each([false, true])(
  "an update leaves the other columns to the byte (rule: %s)",
  async (hasRule) => {
    const fields = z.object({
      id: z.string(),
      n: z.int(),
      name: z.string().trim(),
      plan: z.enum(["free"]).catch("free"),
      data: z.object({ a: z.number(), b: z.number() }).catch({ a: 0, b: 0 }),
      counts: z.record(z.string().toLowerCase(), z.int()),
    });
    const thing = doc("thing", hasRule ? fields.overwrite((each) => each) : fields);
    const ctx = await startDb({ thing });
    await ctx.db.run(
      sql`insert into thing values ('a', 0, ' Al ', 'pro', '{ "b": 1.50 }', '{"A":1}')`,
    );
    const { docs } = await submitTx(ctx, [op.update(thing, "a", { n: op.add(1) })]);
    expect(await ctx.db.values(sql`select n, name, plan, data, counts from thing`)).toEqual([
      [1, " Al ", "pro", '{ "b": 1.50 }', '{"A":1}'],
    ]);
    expect(docs).toEqual([await lookup(ctx, thing, "a")]);
  },
);

test("an update still checks the other fields, fills in defaults and obeys an overwrite", async () => {
  const prefs = z.object({ size: z.int().default(12) });
  const plain = doc("plain", { id: z.string(), n: z.int(), name: z.string().max(3), prefs });
  const titled = doc(
    "titled",
    z
      .object({ id: z.string(), title: z.string(), slug: z.string().optional() })
      .overwrite((each) => ({ ...each, slug: each.title.toLowerCase() })),
  );
  const ctx = await startDb({ plain, titled });
  await ctx.db.run(
    sql`insert into plain values ('a', 0, 'Al', '{"x":1}'), ('b', 0, 'Bobby', '{}')`,
  );
  await submitTx(ctx, [
    op.update(plain, "a", { n: 1 }),
    op.put(titled, { id: "a", title: "One" }),
    op.update(titled, "a", { title: "Two" }),
  ]);
  expect((await lookup(ctx, plain, "a")).prefs).toEqual({ x: 1, size: 12 });
  expect((await lookup(ctx, titled, "a")).slug).toBe("two");
  const error = await failure(submitTx(ctx, [op.update(plain, "b", { n: 1 })]));
  expect(error.message).toContain('"name" is "Bobby"');
});

test("an older release updates a document that has a required column which it lacks", async () => {
  const { start } = await project();
  const older = doc("thing", { id: z.string(), n: z.int() });
  const newer = doc("thing", { id: z.string(), n: z.int(), plan: z.string() });
  const next = await start({ newer });
  await submitTx(next, [op.put(newer, { id: "a", n: 0, plan: "pro" })]);
  const old = await start({ older });
  await submitTx(old, [op.update(older, "a", { n: 1 }), op.merge(older, "a", { n: op.add(1) })]);
  expect(await lookup(next, newer, "a")).toEqual({ id: "a", n: 2, plan: "pro" });
});
