import { eq, sql } from "drizzle-orm";
import * as fc from "fast-check";
import pg from "pg";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { z } from "zod";
import { queue } from "../../jobs/index.ts";
import { onPostgres, startDb } from "../db.fixture.ts";
import { doc, lookup, op, ref, submitTx } from "../index.ts";
import { readLog } from "../log/log.ts";

const shelf = doc(
  "shelf",
  { id: z.string(), name: z.string(), n: z.int().min(0), tags: z.set(z.string()).optional() },
  { unique: ["name"] },
);
const book = doc("book", { id: z.string(), shelfId: ref(shelf, { onDelete: "cascade" }) });
const schema = { shelf, book };
const errand = queue("errand", { input: z.string(), run() {} });

const addOne = (id) => op.update(shelf, id, { n: op.add(1) });
const range = (length) => Array.from({ length }, (_, n) => n);

/** Counts the round trips of the connections that commit. */
function countTrips() {
  const query = vi.spyOn(pg.Client.prototype, "query");
  onTestFinished(() => query.mockRestore());
  return async (work) => {
    query.mockClear();
    await work();
    const textsOf = ([trip]) => trip.queries?.map(({ text }) => text) ?? [];
    const isOfGroup = (call) =>
      textsOf(call).some((text) => /shelf|_bothy_units|^commit/.test(text));
    return query.mock.calls.filter(isOfGroup).length;
  };
}

describe.runIf(onPostgres)("a batch", () => {
  test("takes a few round trips, however many writes it has", async () => {
    const ctx = await startDb(schema);
    const trips = countTrips();
    const all = (write) => trips(() => Promise.allSettled(range(60).map(write)));
    const put = (n) => op.put(shelf, { id: `${n}`, name: `${n}`, n: 0 });

    expect(await all((n) => submitTx(ctx, [put(n)]))).toBe(1);
    expect(await all((n) => submitTx(ctx, [addOne(`${n % 5}`), addOne("9")]))).toBe(3);
    expect(await all((n) => submitTx(ctx, [op.merge(shelf, { name: `m${n % 7}` }, { n })]))).toBe(
      3,
    );
    expect(await all((n) => ctx.db.insert(book).values({ id: `${n}`, shelfId: "1" }))).toBe(2);
    expect(await all((n) => submitTx(ctx, [put(n + 100), op.enqueue(errand, "a")]))).toBe(2);
    // One that the schema refuses costs nothing, and one that the server refuses costs a little.
    const add = (n) => op.update(shelf, "9", { n: op.add(n % 2 ? 1 : -1000) });
    expect(await all((n) => submitTx(ctx, [add(n)]))).toBe(3);
    const clash = op.put(shelf, { name: "1", n: 0 });
    expect(await all((n) => submitTx(ctx, [n === 30 ? clash : put(n + 200)]))).toBeLessThan(14);
    expect((await lookup(ctx, shelf, "9")).n).toBe(90);
  });

  const id = fc.constantFrom("a", "b", "c");
  const amount = fc.integer({ min: -2, max: 3 });
  const made = (make, ...parts) => fc.tuple(...parts).map((values) => make(...values));
  const oneOp = fc.oneof(
    made((id, name) => op.put(shelf, { id, name, n: 1 }), id, id),
    made((id, name, n) => op.merge(shelf, { name }, { id, n: op.add(n) }), id, id, amount),
    made((id, n) => op.update(shelf, id, { n: op.add(n), tags: op.union(`${n}`) }), id, amount),
    made((name, to) => op.update(shelf, { name }, { name: to }), id, id),
    made((id, n) => op.match(shelf, id, n < 0 ? null : { n }), id, amount),
    made((id, shelfId) => op.merge(book, id, { shelfId }), id, id),
    made((table, id) => op.delete(table, id), fc.constantFrom(shelf, book), id),
  );
  const submit = (ops) => async (ctx) => (await submitTx(ctx, ops)).docs;
  const double = (id) => (ctx) =>
    ctx.db.update(shelf).set({ n: sql`n * 2` }).where(eq(shelf.id, id)).returning().all();
  const write = fc.oneof(
    { weight: 9, arbitrary: fc.array(oneOp, { minLength: 1, maxLength: 3 }).map(submit) },
    { weight: 1, arbitrary: id.map(double) },
  );

  const countBooks = `
    create function count_book() returns trigger language plpgsql as $$ begin
      update shelf set n = n + 10 where id = new."shelfId"; return null; end $$;
    create trigger count_book after insert on book for each row execute function count_book()`;

  test("answers and logs as its writes do one by one, with cascades and triggers", async () => {
    const [together, apart] = [await startDb(schema), await startDb(schema)];
    const settle = (ctx, run, n) =>
      run({ ...ctx, user: { id: `user${n}` } }).catch(({ code, message }) => ({ code, message }));
    const groups = await fc.sample(fc.array(write, { minLength: 2, maxLength: 8 }), {
      seed: 16,
      numRuns: 70,
    });
    for (const [index, writes] of groups.entries()) {
      if (index === 50) {
        for (const { store } of [together, apart])
          await store.database.engine.reader.run(countBooks);
      }
      const expected = [];
      for (const [n, run] of writes.entries()) expected.push(await settle(apart, run, n));
      const answers = await Promise.all(writes.map((run, n) => settle(together, run, n)));
      // Other clashes are looked for after the commit, when later writes have run too.
      const brief = (answer) => (answer.code === "E_TX_UNIQUE" ? answer.code : answer);
      expect(answers.map(brief)).toEqual(expected.map(brief));
    }

    const logOf = async (ctx) =>
      (await readLog(ctx, 0, 5000)).map(({ actor, changes }) => ({ actor, changes }));
    const log = await logOf(together);
    expect(log.length).toBeGreaterThan(40);
    expect(log).toEqual(await logOf(apart));
  });

  test("gives each job its own id", async () => {
    const ctx = await startDb(schema);
    const enqueue = (key) => submitTx(ctx, [op.enqueue(errand, "a", { key })]);
    const results = await Promise.all([undefined, "k", undefined, "k"].map(enqueue));
    expect(results.map(({ docs: [job] }) => job)).toEqual(
      [1, 2, 3, 2].map((id, n) => ({ id, duplicate: n === 3 })),
    );
  });
});
