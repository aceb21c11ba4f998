import { eq } from "drizzle-orm";
import * as fc from "fast-check";
import { expect, test } from "vitest";
import { z } from "zod";
import { failure, startDb, user } from "../db.fixture.ts";
import { asOf, doc, history, lookup, op, ref, schemaOf, submitTx } from "../index.ts";
import { readLog } from "../log/log.ts";

const thing = doc("thing", {
  text: z.string(),
  int: z.int(),
  float: z.number(),
  flag: z.boolean(),
  at: z.date(),
  role: z.enum(["a", "b"]),
  uuid: z.uuid(),
  big: z.bigint(),
  list: z.array(z.number()),
  set: z.set(z.string()),
  nested: z.object({
    at: z.date(),
    ids: z.set(z.bigint()),
    by: z.map(z.string(), z.int()),
    text: z.string(),
  }),
  free: z.record(z.string(), z.unknown()),
  maybe: z.string().optional(),
  nothing: z.int().nullable(),
});

async function byEveryPath(ctx, fields) {
  const { txId, docs } = await submitTx(ctx, [op.put(thing, fields)]);
  const { id } = docs[0];
  const paths = {
    docs: docs[0],
    lookup: await lookup(ctx, thing, id),
    select: (await ctx.db.select().from(thing).where(eq(thing.id, id)))[0],
    log: (await readLog(ctx, txId - 1))[0].changes[0].after,
    history: (await history(ctx, thing, id))[0].doc,
  };
  await submitTx(ctx, [op.delete(thing, id)]);
  const past = asOf(ctx, txId);
  Object.assign(paths, {
    asOf: await lookup(past, thing, id),
    asOfSelect: (await past.db.select().from(thing))[0],
  });
  for (const [path, value] of Object.entries(paths))
    expect(value, path).toStrictEqual({ id, ...fields });
}

const sample = {
  text: 'it\'s "quoted" \\ 🌲 ? $1 12345678901234567890',
  int: Number.MAX_SAFE_INTEGER,
  float: 0.1 + 0.2,
  flag: false,
  at: new Date("2031-02-03T04:05:06.123Z"),
  role: "b",
  uuid: "0193a6c0-0000-7000-8000-000000000000",
  big: 2n ** 63n - 1n,
  list: [1.5, 1e300],
  set: new Set(["b", "a"]),
  nested: {
    at: new Date(-1),
    ids: new Set([2n ** 80n]),
    by: new Map([["k", 1]]),
    text: "\0\ud800",
  },
  free: { $date: 5, deep: [{ $set: "no" }, null, undefined] },
  nothing: null,
};

test("every type comes back as it went in, by every path", async () => {
  const ctx = await startDb({ thing });
  await byEveryPath(ctx, sample);
  await byEveryPath(ctx, {
    ...sample,
    text: "[1]",
    big: -(10n ** 30n),
    float: 1e21,
    maybe: "",
    nothing: 0,
  });
});

test("random numbers, texts and times are kept exactly", async () => {
  const ctx = await startDb({ thing });
  const values = fc.record({
    text: fc.string({ unit: "grapheme" }),
    float: fc.double({ noNaN: true, noDefaultInfinity: true }).map((n) => n || 0),
    big: fc.bigInt({ min: -(2n ** 65n), max: 2n ** 65n }),
    at: fc.date({ noInvalidDate: true }),
  });
  await fc.assert(
    fc.asyncProperty(values, (some) => byEveryPath(ctx, { ...sample, ...some })),
    { seed: 1, numRuns: 60 },
  );
});

test.each([
  ["a function", { f: z.function() }, /z\.function\(\) cannot be stored/],
  [
    "a class deep inside",
    { f: z.object({ a: z.array(z.instanceof(URL)) }) },
    /field "f".*cannot be stored/,
  ],
  ["a transform", { f: z.string().transform(Number) }, /transform/],
  ["what is not a schema", { f: "text" }, /expected a Zod schema/],
  ["a name that needs quoting", { 'a"b': z.string() }, /must start with a letter/],
  ["names that differ only in case", { a: z.string(), A: z.string() }, /"A" is taken/],
  [
    "a required ref that would be set to null",
    { u: ref(user, { onDelete: "set null" }) },
    /optional/,
  ],
])("%s is refused where it is declared", (_, shape, message) => {
  expect(() => doc("bad", shape)).toThrow(message);
});

test("a misspelt key or option is refused with a suggestion", () => {
  expect(() => doc("a", { email: z.string() }, { unique: ["emial"] })).toThrow(
    'Did you mean "email"?',
  );
  expect(() => doc("a", { email: z.string() }, { uniqe: ["email"] })).toThrow(
    'Did you mean "unique"?',
  );
});

test("the schema is closed and has the id", () => {
  const valid = { id: sample.uuid, email: "a@example.com" };
  expect(schemaOf(user).parse(valid)).toEqual({ ...valid, credits: 0 });
  expect(schemaOf(user).safeParse({ ...valid, other: 1 }).success).toBe(false);
});

test("a nested object is closed too, unless it is declared loose", async () => {
  const places = z.array(z.object({ street: z.string().optional() }));
  const card = doc("card", { home: z.object({ places }), extra: z.looseObject({}).optional() });
  const ctx = await startDb({ card });
  const error = await failure(
    submitTx(ctx, [op.put(card, { home: { places: [{}, { stret: "x" }] } })]),
  );
  expect(error.message).toBe('op.put(card): "home.places.1.stret" is not a field of card.');
  const { docs } = await submitTx(ctx, [op.put(card, { home: { places: [] }, extra: { any: 1 } })]);
  expect(docs[0].extra).toEqual({ any: 1 });
  expect(
    (await failure(submitTx(ctx, [op.update(card, docs[0].id, { extra: { f: () => {} } })])))
      .message,
  ).toContain("A Function cannot be stored");
});

test("a rule across fields is checked on the document that results", async () => {
  const span = doc(
    "span",
    z
      .object({ from: z.int(), to: z.int() })
      .refine((s) => s.from <= s.to, { error: "ends too early", path: ["to"] }),
  );
  const ctx = await startDb({ span });
  const { docs } = await submitTx(ctx, [op.put(span, { from: 1, to: 2 })]);
  const error = await failure(submitTx(ctx, [op.update(span, docs[0].id, { from: op.add(5) })]));
  expect(error.message).toContain('"to" is 2: ends too early');
});

test("compound keys and references are real constraints, also between documents that refer to each other", async () => {
  const team = doc("team", { lead: ref(() => member, { onDelete: "set null" }).optional() });
  const member = doc(
    "member",
    { teamId: ref(team), seat: z.int() },
    { unique: [["teamId", "seat"]] },
  );
  const ctx = await startDb({ team, member });
  const teamId = (await submitTx(ctx, [op.put(team, {})])).docs[0].id;
  const [{ id }] = await ctx.db.insert(member).values({ teamId, seat: 1 }).returning();
  await submitTx(ctx, [op.update(team, teamId, { lead: id })]);
  expect(await lookup(ctx, member, { seat: 1, teamId })).toEqual({ id, teamId, seat: 1 });

  expect((await failure(ctx.db.insert(member).values({ teamId, seat: 1 }))).code).toBe(
    "E_TX_UNIQUE",
  );
  expect((await failure(ctx.db.insert(member).values({ teamId: "none", seat: 1 }))).code).toBe(
    "E_TX_REF",
  );
  expect((await failure(submitTx(ctx, [op.delete(team, teamId)]))).message).toContain(
    "member.teamId still refers",
  );
  await submitTx(ctx, [op.delete(member, id)]);
  expect(await lookup(ctx, team, teamId)).toStrictEqual({ id: teamId });
});

test("a ref to a document that is not exported stops the start", async () => {
  const note = doc("note", { userId: ref(user) });
  expect((await failure(startDb({ note }))).message).toContain(
    "refers to user, which is not in the schema",
  );
});
