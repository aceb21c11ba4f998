import { sql } from "drizzle-orm";
import * as fc from "fast-check";
import { expect, test } from "vitest";
import { z } from "zod";
import { startDb } from "../db.fixture.ts";
import { doc, op, ref, submitTx } from "../index.ts";

// The judge is a second database, on which each write has a commit to itself.

const shelf = doc("shelf", { id: z.string(), moves: z.int() });
const book = doc(
  "book",
  { title: z.string().min(1), shelfId: ref(shelf), copies: z.bigint().optional() },
  { unique: ["title"] },
);
const loan = doc("loan", { days: z.number(), tags: z.set(z.string()).default(new Set()) });
const schema = { shelf, book, loan };

const withoutIds = (value) =>
  JSON.stringify(value, (_key, part) => {
    if (part instanceof Set) return [...part];
    return typeof part === "bigint" ? `${part}n` : part;
  }).replaceAll(/[\da-f]{8}-[\da-f-]{27}/g, "ID");

/** What the writes' callers are told, and what is then stored. */
async function outcomeOf(tables, setUp, writes, { together }) {
  const ctx = await startDb(tables);
  await setUp(ctx);
  const answers = [];
  for (const { actor, ops } of writes) {
    const answer = submitTx({ ...ctx, user: actor && { id: actor } }, ops).catch(
      ({ code, message }) => ({ code, message }),
    );
    answers.push(together ? answer : await answer);
  }
  const told = await Promise.all(answers);
  const log = await ctx.db.all(sql`select seq, tx, actor, tbl, before, after from _bothy_log`);
  const rows = await Promise.all(Object.values(tables).map((table) => ctx.db.select().from(table)));
  return [...told, ...log, ...rows.flat()].map(withoutIds);
}

const addShelf = (ctx) => submitTx(ctx, [op.put(shelf, { id: "top", moves: 0 })]);

async function seededWrites(seed) {
  let serial = 0;
  const putBook = (fields) => [op.put(book, { title: `b${serial++}`, shelfId: "top", ...fields })];
  const common = [
    () => putBook({ copies: 2n ** BigInt(serial % 70) }),
    () => [op.put(loan, { days: serial++ / 3 })],
  ];
  const rare = [
    () => putBook({ title: "" }),
    () => putBook({ title: `b${serial - 2}` }),
    () => putBook({ shelfId: "lost" }),
    () => putBook({ titel: "misspelt" }),
    () => [op.update(shelf, "top", { moves: op.add(1) })],
    () => [...putBook(), ...putBook()],
  ];
  const stretch = fc.record({
    usual: fc.constantFrom(...common),
    odd: fc.constantFrom(...rare),
    oddPlace: fc.nat(30),
    actors: fc.array(fc.constantFrom(undefined, "ann", "5"), { minLength: 1, size: "medium" }),
  });
  const stretches = await fc.sample(stretch, { seed, numRuns: 12, unbiased: true });
  return stretches.flatMap(({ usual, odd, oddPlace, actors }) =>
    actors
      .slice(0, 24)
      .map((actor, place) => ({ actor, ops: (place === oddPlace ? odd : usual)() })),
  );
}

const triggers = {
  "no trigger": "select 1",
  "a trigger that writes": `create trigger count_books after insert on book
    begin update shelf set moves = moves + 1; end`,
  "a trigger that refuses": `create trigger refuse before insert on loan
    when new.days = round(new.days) begin select raise(fail, 'No whole days'); end`,
};

test.each(Object.keys(triggers).map((name, seed) => [name, seed]))(
  "new documents that share a commit end as they would alone, with %s",
  async (name, seed) => {
    async function setUp(ctx) {
      await addShelf(ctx);
      // The tables are first found fit to share, and must be looked at again.
      const sixteen = [...Array(16).keys()];
      await Promise.all([
        ...sixteen.map((n) => submitTx(ctx, [op.put(book, { title: `a${n}`, shelfId: "top" })])),
        ...sixteen.map(() => submitTx(ctx, [op.put(loan, { days: 0.5 })])),
      ]);
      await ctx.db.run(sql.raw(triggers[name]));
    }
    const writes = await seededWrites(seed);
    expect(await outcomeOf(schema, setUp, writes, { together: true })).toEqual(
      await outcomeOf(schema, setUp, writes, { together: false }),
    );
  },
);

test("a new document cannot refer to one that a later write of its commit adds", async () => {
  let serial = 0;
  const step = doc("step", {
    id: z.string().default(() => `s${serial++}`),
    next: ref(() => step).optional(),
  });
  const ctx = await startDb({ step });
  const nexts = [`s${serial + 3}`, undefined, undefined, undefined];
  const answers = await Promise.allSettled(
    nexts.map((next) => submitTx(ctx, [op.put(step, { next })])),
  );
  expect(answers.map(({ reason }) => reason?.code ?? "ok")).toEqual(["E_TX_REF", "ok", "ok", "ok"]);
});

test("64 new documents take few statements, and one that cannot be logged fails alone", async () => {
  const ctx = await startDb(schema);
  const putAs = (id) => submitTx({ ...ctx, user: { id } }, [op.put(loan, { days: 1 })]);
  let statements = 0;
  ctx.store.database.engine.heartbeats.afterStatement.add(() => statements++);
  await Promise.all(Array.from({ length: 64 }, (_, place) => putAs(`user ${place}`)));
  expect(statements).toBeLessThan(24);

  const answers = await Promise.allSettled(["a", Symbol("no id"), "c", "d"].map(putAs));
  expect(answers.map(({ status }) => status === "fulfilled")).toEqual([true, false, true, true]);
  expect(await ctx.db.$count(loan)).toBe(67);
});
