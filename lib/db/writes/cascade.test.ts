import { eq, sql } from "drizzle-orm";
import * as fc from "fast-check";
import { expect, test } from "vitest";
import { z } from "zod";
import { failure, onPostgres, project, startDb } from "../db.fixture.ts";
import { doc, erase, op, ref, submitTx, transact } from "../index.ts";
import { newestTxId, readLog } from "../log/log.ts";

const cascade = { onDelete: "cascade" };
const ask = doc("ask", { id: z.string(), to: ref(() => answer, cascade).optional() });
const answer = doc("answer", { id: z.string(), to: ref(ask, cascade) });
const pin = doc("pin", { id: z.string(), on: ref(ask) });
const mark = doc("mark", { id: z.string(), on: ref(ask, { onDelete: "set null" }).optional() });

const pairs = 1100;
const last = String(pairs - 1);

/** A chain that runs through both tables by turns, and a row outside it. */
async function startWithChain() {
  const ctx = await startDb({ ask, answer, pin, mark });
  const links = Array.from({ length: pairs }, (_, n) => [
    op.put(ask, { id: `${n}`, to: n > 0 ? `${n - 1}` : undefined }),
    op.put(answer, { id: `${n}`, to: `${n}` }),
  ]);
  const others = [op.put(ask, { id: "apart" }), op.put(mark, { id: "m", on: last })];
  await submitTx(ctx, [...links.flat(), ...others]);
  return ctx;
}

const counts = async ({ db }) => [await db.$count(ask), await db.$count(answer)];

test("a cascade of any depth is one transaction, with each parent ahead of its child", async () => {
  const ctx = await startWithChain();
  const before = await newestTxId(ctx);
  const deleted = await ctx.db.delete(ask).where(eq(ask.id, "0")).returning({ id: ask.id });
  expect(deleted).toEqual([{ id: "0" }]);
  expect(await counts(ctx)).toEqual([1, 0]);
  expect(await ctx.db.select().from(mark)).toEqual([{ id: "m" }]);

  const [{ changes }, ...later] = await readLog(ctx, before);
  const deletions = changes.filter(({ after }) => !after).map(({ table, id }) => `${table} ${id}`);
  expect(deletions).toEqual(
    Array.from({ length: pairs }, (_, n) => [`ask ${n}`, `answer ${n}`]).flat(),
  );
  expect(later).toEqual([]);
  const logged = await ctx.db.values(sql`select count(*) from _bothy_log where after is null`);
  expect(logged).toEqual([[2 * pairs]]);
});

test("a reference far down refuses a deep cascade whole, and a ring can be erased", async () => {
  const ctx = await startWithChain();
  await submitTx(ctx, [op.put(pin, { id: "p", on: last }), op.update(ask, "0", { to: last })]);
  const [refused] = await Promise.all([
    failure(submitTx(ctx, [op.delete(ask, "0")])),
    submitTx(ctx, [op.put(ask, { id: "neighbour" })]),
  ]);
  expect(refused.code).toBe("E_TX_REF");
  expect(await counts(ctx)).toEqual([pairs + 2, pairs]);

  await transact(ctx, async (tx) => {
    await submitTx(tx, [op.delete(pin, "p")]);
    await erase(tx, ask, "500");
    // References are still checked at once.
    const dangling = await failure(submitTx(tx, [op.put(pin, { id: "q", on: "0" })]));
    expect(dangling.code).toBe("E_TX_REF");
  });
  expect(await counts(ctx)).toEqual([2, 0]);
});

test("erase leaves no version of a row whose ref the cascade first set to null", async () => {
  const owner = doc("owner", { id: z.string() });
  const folder = doc("folder", { id: z.string(), of: ref(owner, cascade) });
  const toOwner = () => ref(owner, { onDelete: "set null" }).optional();
  const fields = () => ({
    id: z.string(),
    by: toOwner(),
    in: ref(folder, cascade),
    text: z.string(),
  });
  // One on each side of `folder`, since the order of a cascade follows that of the tables.
  const schema = { owner, early: doc("early", fields()), folder, late: doc("late", fields()) };
  const ctx = await startDb(schema);
  const secret = { id: "a", by: "a", in: "a", text: "Secret" };
  await submitTx(ctx, [
    op.put(owner, { id: "a" }),
    op.put(folder, { id: "a", of: "a" }),
    op.put(schema.early, secret),
    op.put(schema.late, secret),
  ]);
  const before = await newestTxId(ctx);
  await erase(ctx, owner, "a");
  expect(JSON.stringify(await ctx.db.all(sql`select * from _bothy_log`))).not.toContain("Secret");
  const [{ changes }] = await readLog(ctx, before);
  expect(changes.map(({ before, after }) => [before, after])).toEqual(
    Array(4).fill([{ id: "a" }, undefined]),
  );
});

test.skipIf(onPostgres)(
  "a check that the app has put off is still made after a deep cascade",
  async () => {
    const ctx = await startWithChain();
    const dangling = transact(ctx, async ({ db }) => {
      await db.run(sql`pragma defer_foreign_keys = on`);
      await db.insert(pin).values({ id: "p", on: "nothing" });
      await db.delete(ask).where(eq(ask.id, "0"));
    });
    expect((await failure(dangling)).code).toBe("E_TX_REF");
  },
);

test("a deletion is refused only by a row that its cascade would leave, as in a model", async () => {
  const link = (table, onDelete) => ref(table, { onDelete }).optional();
  const fields = (other) => ({
    id: z.string(),
    up: link(other, "cascade"),
    on: link(other, "restrict"),
  });
  const a = doc(
    "a",
    fields(() => b),
  );
  const b = doc("b", { ...fields(a), own: link(() => b, "cascade") });
  const ctx = await startDb({ a, b });

  // Even rows are in `a` and odd ones in `b`. Each may refer to earlier ones.
  const earlier = fc.option(fc.nat(3), { nil: undefined, freq: 6 });
  const row = fc.tuple(earlier, fc.option(fc.nat(3), { nil: undefined, freq: 2 }), earlier);
  const outcomes = new Set();
  const graphs = await fc.sample(fc.array(row, { minLength: 6, maxLength: 6 }), {
    seed: 1,
    numRuns: 40,
  });
  for (const [graph, picks] of graphs.entries()) {
    const idOf = (n) => (n >= 0 ? `${graph}.${n}` : undefined);
    const rows = picks.map(([up, on, own], n) => {
      const refs = { id: idOf(n), up: idOf(n - 1 - 2 * (up % 2)), on: idOf(n - 1 - 2 * on) };
      return n % 2 ? { ...refs, own: idOf(n - 2 - 2 * own) } : refs;
    });
    await submitTx(
      ctx,
      rows.map((each, n) => op.put(n % 2 ? b : a, each)),
    );

    const doomed = new Set([idOf(0)]);
    for (const { id, up, own } of rows) if (doomed.has(up) || doomed.has(own)) doomed.add(id);
    const isRefused = rows.some(({ id, on }) => !doomed.has(id) && doomed.has(on));
    const outcome = await submitTx(ctx, [op.delete(a, idOf(0))]).then(
      async ({ txId }) => new Set((await readLog(ctx, txId - 1))[0].changes.map(({ id }) => id)),
      (error) => error.code,
    );
    expect(outcome, JSON.stringify(rows)).toEqual(isRefused ? "E_TX_REF" : doomed);
    outcomes.add(isRefused);
  }
  expect(outcomes.size).toBe(2);
});

test("a ref that the database restricts is not cascaded by a schema that says otherwise", async () => {
  const { start } = await project();
  const owner = doc("owner", { id: z.string() });
  const bill = (onDelete) =>
    doc("bill", { id: z.string(), of: ref(owner, { onDelete }), by: ref(owner).optional() });
  const newer = { owner, bill: bill("restrict") };
  const puts = [op.put(owner, { id: "a" }), op.put(newer.bill, { id: "a", of: "a" })];
  await submitTx(await start(newer), puts);
  const older = await start({ owner, bill: bill("cascade") });
  expect((await failure(submitTx(older, [op.delete(owner, "a")]))).code).toBe("E_TX_REF");
});
