import { inspect } from "node:util";
import { eq, gt, sql } from "drizzle-orm";
import pg from "pg";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { z } from "zod";
import { failure, onPostgres, project } from "../../db.fixture.ts";
import { asOf, doc, lookup, op, submitTx, transact } from "../../index.ts";
import { countStatements } from "./count-statements.fixture.ts";
import { gatheredReads } from "./gathered-reads.ts";
import { Loan } from "./loan.ts";

const note = doc(
  "note",
  { id: z.string(), n: z.int(), big: z.bigint(), tags: z.array(z.string()) },
  { unique: ["n"] },
);
const other = doc("other", { id: z.string() });

/** Most of these mean something inside one of Postgres's arrays. */
const awkwardIds = ["a", "A", "a ", " a", "NULL", "null", "a,b", "{a}", '"', "\\", "'", "?", "é😀"];
const ids = [...awkwardIds, "x".repeat(1001), ...Array.from({ length: 150 }, (_, n) => `n${n}`)];
const noteOf = (id, n) => ({ id, n, big: 2n ** 60n + BigInt(n), tags: [id] });

async function seeded() {
  const { url, start } = await project();
  const ctx = await start({ note, other });
  const notes = ids.map(noteOf);
  const { txId } = await submitTx(ctx, [
    op.put(other, { id: "a" }),
    ...notes.map((fields) => op.put(note, fields)),
  ]);
  return { ctx, url, notes, txId };
}

async function connect(url) {
  const client = new pg.Client({ connectionString: url });
  await client.connect();
  onTestFinished(() => client.end());
  return client;
}

test("reads made at once each get their own answer, in objects of their own", async () => {
  const { ctx, notes, txId } = await seeded();
  await submitTx(ctx, [op.delete(note, "a")]);
  const present = notes.slice(1);
  const withId = (list, id) => list.find((found) => found.id === id);
  const select = () => ctx.db.select().from(note);

  const cases = [...ids, "", "b", "\0", "\ud800", 5, undefined].flatMap((id, n) => [
    [() => lookup(ctx, note, id), withId(present, id)],
    [() => lookup(ctx, other, id), id === "a" ? { id } : undefined],
    [() => lookup(ctx, note, { n: n % 5 }), present[(n % 5) - 1]],
    [() => lookup(asOf(ctx, txId), note, ids[n % 3]), notes[n % 3]],
    [
      () =>
        select()
          .where(eq(note.id, ids[n % 4]))
          .get(),
      present[(n % 4) - 1],
    ],
    [
      () =>
        select()
          .where(gt(note.n, 160 + (n % 3)))
          .orderBy(note.n),
      notes.slice(161 + (n % 3)),
    ],
  ]);
  async function check([read, expected]) {
    const answer = await read();
    expect(answer).toEqual(expected);
    for (const row of [answer ?? []].flat()) row.tags?.push("spoilt");
    if (Array.isArray(answer)) answer.length = 0;
  }
  await Promise.all([...cases, ...cases.toReversed()].map(check));
});

test("a read inside transact sees its writes, and the same read outside does not", async () => {
  const { ctx } = await seeded();
  const reads = (from) => [
    lookup(from, other, "b"),
    from.db.select().from(other).orderBy(other.id),
  ];
  await transact(ctx, async (tx) => {
    await submitTx(tx, [op.put(other, { id: "b" })]);
    const [a, b] = [{ id: "a" }, { id: "b" }];
    expect(await Promise.all([...reads(ctx), ...reads(tx)])).toEqual([undefined, [a], b, [a, b]]);
  });
});

describe.runIf(onPostgres)("on Postgres", () => {
  test("lookups by id share statements, as do selects that are the same", async () => {
    const { ctx } = await seeded();
    const statements = countStatements('from "note"');

    await Promise.all(ids.slice(-150).map((id) => lookup(ctx, note, id)));
    expect(statements()).toBe(2);
    await Promise.all(
      ids.map((_, n) =>
        ctx.db
          .select()
          .from(note)
          .limit(n % 3),
      ),
    );
    expect(statements()).toBe(2 + 3);
  });

  test("a select that may vary runs for each caller", async () => {
    const { ctx } = await seeded();
    await ctx.db.run(sql`create sequence tickets`);
    await ctx.db.run(sql`create view draw as select random() as n`);
    for (const value of [
      sql`random()`,
      sql`RANDOM ()`,
      sql`"random"()`,
      sql`gen_random_uuid()`,
      sql`nextval('tickets')`,
      sql`"nextval" /* next */ ('tickets')`,
      sql`pg_catalog.nextval('tickets')`,
      sql`(select n from draw)`,
    ]) {
      const read = async () => (await ctx.db.select({ value }).from(other).get()).value;
      expect(new Set(await Promise.all([read(), read(), read()])).size).toBe(3);
    }
  });

  test("callers who share a select share no value", async () => {
    const { ctx } = await seeded();
    await ctx.db.run(sql`alter table other add extra jsonb default '{"list":[]}'`);
    const read = () => ctx.db.select({ extra: sql`extra` }).from(other).get();
    const [first, second] = await Promise.all([read(), read()]);
    first.extra.list.push(1);
    expect(second).toEqual({ extra: { list: [] } });
  });

  test("reads of a locked table hold up no read of another", async () => {
    const { ctx, url, notes } = await seeded();
    const locker = await connect(url);
    await locker.query(`begin; lock table ${ctx.store.database.engine.namespace}note`);
    const held = Promise.all(awkwardIds.map((id) => lookup(ctx, note, id)));
    expect(await lookup(ctx, other, "a")).toEqual({ id: "a" });
    await locker.query("commit");
    expect(await held).toEqual(notes.slice(0, awkwardIds.length));
  });

  test("a small document does not wait for a large one to arrive", async () => {
    const { ctx, notes } = await seeded();
    const large = { ...noteOf("large", -1), tags: ["x".repeat(100_000)] };
    await submitTx(ctx, [op.put(note, large)]);
    const ask = vi.spyOn(Loan.prototype, "ask");
    onTestFinished(() => ask.mockRestore());

    const found = await Promise.all(["large", "a", "A"].map((id) => lookup(ctx, note, id)));
    expect(found).toEqual([large, notes[0], notes[1]]);
    const whole = { depth: 6, maxStringLength: null };
    const answers = ask.mock.settledResults.map(({ value }) => inspect(value, whole));
    const [withSmall] = answers.filter((text) => text.includes("'A'"));
    expect(withSmall.length).toBeLessThan(100_000);
  });

  test("an id that the server refuses fails only its own read", async () => {
    const { ctx } = await seeded();
    const { gathered } = ctx.store.database.engine.reader;
    const read = (id) => gathered.valuesById("select n from note where id = ?", id, false);
    const [good, bad] = await Promise.all([read("A"), failure(read("\0"))]);
    expect(good).toEqual([[1]]);
    expect(bad.code).toBe("E_DB_QUERY");
  });

  const select = "select n from t where id = ?";
  describe.each([
    ["by id", (gathered) => gathered.valuesById(select, "a", false)],
    ["that is the same", (gathered) => gathered.values(select, ["a"], false)],
  ])("a read %s", (_, read) => {
    async function withTable() {
      const client = await connect(process.env.DATABASE_URL);
      await client.query("create temporary table t as select 'a' as id, 1 as n");
      return client;
    }

    test("joins a statement that waits for a connection, but not one that was sent", async () => {
      const client = await withTable();
      const [free, answered, arrived] = [1, 2, 3].map(() => Promise.withResolvers());
      let sent = 0;
      const gathered = gatheredReads(async (makeQuery) => {
        await free.promise;
        sent++;
        const result = await client.query(makeQuery());
        answered.resolve();
        await arrived.promise;
        return result;
      });

      const first = read(gathered);
      await client.query("update t set n = 2");
      const second = read(gathered);
      free.resolve();
      await answered.promise;
      await client.query("update t set n = 3");
      const third = read(gathered);
      arrived.resolve();
      expect(await Promise.all([first, second, third])).toEqual([[[2]], [[2]], [[3]]]);
      expect(sent).toBe(2);
    });

    test("does not join one that failed to get a connection", async () => {
      const client = await withTable();
      let isDown = true;
      const gathered = gatheredReads(async (makeQuery) => {
        await (isDown ? Promise.reject(new Error("down")) : undefined);
        return client.query(makeQuery());
      });
      expect((await failure(read(gathered))).message).toBe("down");
      isDown = false;
      expect(await read(gathered)).toEqual([[1]]);
    });
  });
});
