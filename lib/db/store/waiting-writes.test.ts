import { eq, sql } from "drizzle-orm";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { z } from "zod";
import { stopSystem } from "../../system/lifecycle.ts";
import { failure, onPostgres, project } from "../db.fixture.ts";
import { doc, erase, lookup, op, ref, submitTx, transact } from "../index.ts";

// A write that waited behind a stranger would wait for ever here, since each lock is held until the
// bystanders are done.

const account = doc("account", { id: z.string(), n: z.int() });
const note = doc("note", { id: z.string(), accountId: ref(account, { onDelete: "cascade" }) });
const shift = doc(
  "shift",
  { day: z.date(), hours: z.int().optional(), accountId: ref(account).optional() },
  { unique: ["day"] },
);
const ids = Array.from({ length: 30 }, (_, n) => `${n}`);

const add = (ctx, id, amount = 1) => submitTx(ctx, [op.update(account, id, { n: op.add(amount) })]);
const multiply = (ctx, id) =>
  ctx.db.update(account).set({ n: sql`n * 10` }).where(eq(account.id, id)).run();
const balance = async (ctx, id) => (await lookup(ctx, account, id)).n;

async function setUp() {
  const { start } = await project();
  const another = () => start({ account, note, shift });
  const ctx = await another();
  await submitTx(
    ctx,
    ["free", ...ids].map((id) => op.put(account, { id, n: 0 })),
  );
  return { ctx, another };
}

/** Locks some accounts, in a transaction that stays open until the answer is called. */
async function hold(ctx, ...heldIds) {
  const [locked, end] = [Promise.withResolvers(), Promise.withResolvers()];
  const done = transact(ctx, async (tx) => {
    for (const id of heldIds) await add(tx, id, 0);
    locked.resolve();
    await end.promise;
  });
  onTestFinished(() => end.resolve());
  await locked.promise;
  return () => {
    end.resolve();
    return done;
  };
}

const isRunning = async (ctx, mark) =>
  (
    await ctx.db.all(sql`select 1 from pg_stat_activity
      where state = 'active' and query like ${`%${mark}%`} and pid <> pg_backend_pid()`)
  ).length > 0;

describe.runIf(onPostgres)("on Postgres", () => {
  test("only the writes that need a locked row wait, and they keep their order", async () => {
    const { ctx } = await setUp();
    await add(ctx, "0");
    const release = await hold(ctx, "0", "1");
    const newAccount = op.put(account, { id: "new", n: 0 });
    const waiting = [
      multiply(ctx, "0"),
      add(ctx, "0", 2),
      submitTx(ctx, [newAccount, op.update(account, "1", { n: op.add(5) })]),
      submitTx(ctx, [op.put(note, { id: "early", accountId: "new" })]),
    ];
    await add(ctx, "free");
    waiting.push(
      submitTx(ctx, [op.put(note, { id: "late", accountId: "new" })]),
      submitTx(
        ctx,
        ["0", "1"].map((id) => op.update(account, id, { n: op.add(1) })),
      ),
      multiply(ctx, "1"),
    );
    await Promise.all([
      multiply(ctx, "free"),
      submitTx(ctx, [op.put(note, { id: "beside", accountId: "0" })]),
      transact(ctx, (tx) => add(tx, "2")),
    ]);
    expect(await ctx.db.$count(note)).toBe(1);

    await Promise.all([release(), ...waiting]);
    const balances = await Promise.all(["0", "1", "free"].map((id) => balance(ctx, id)));
    expect(balances).toEqual([13, 60, 10]);
    expect(await ctx.db.$count(note)).toBe(3);
  });

  test("more locked rows than connections hold up nothing else, and a stop waits for them", async () => {
    const { ctx, another } = await setUp();
    const holder = await another();
    const [first, ...others] = ids;
    const [releaseFirst, releaseOthers] = [await hold(holder, first), await hold(ctx, ...others)];
    // Whoever waits for a row has a lock that the server lists under the row's table.
    const rival = transact(holder, (tx) =>
      tx.db.all(sql`select 1 as queued from account where id = '2' for update`),
    );
    await expect.poll(() => isRunning(ctx, "as queued")).toBe(true);
    const [firstWrite, ...otherWrites] = ids.map((id) => add(ctx, id));
    await add(ctx, "free");
    await transact(ctx, (tx) => add(tx, "free"));
    await Promise.all([releaseFirst(), firstWrite]);

    otherWrites.push(add(ctx, "1"));
    await Promise.all([stopSystem(ctx), releaseOthers(), rival, ...otherWrites]);
    const balances = await Promise.all(ids.map((id) => balance(holder, id)));
    expect(balances).toEqual(ids.map((id) => (id === "1" ? 2 : 1)));
  });

  test("an erase that waits for a transact, and a slow write, let other writes by", async () => {
    const { ctx } = await setUp();
    const release = await hold(ctx, "0");
    const erased = erase(ctx, account, "1");
    await expect.poll(() => isRunning(ctx, "in exclusive mode"), { interval: 5 }).toBe(true);
    await add(ctx, "free");
    await Promise.all([release(), erased]);

    // The slow one goes on until the sequence has moved.
    await ctx.db.run(sql`create sequence done`);
    const slowSql = sql`do $$ begin
      while not (select is_called from done) loop perform pg_sleep(0.01); end loop;
      update account set n = 7 where id = '2'; end $$`;
    const slow = ctx.db.run(slowSql).execute();
    await submitTx(ctx, [op.put(note, { id: "a", accountId: "2" })]);
    await ctx.db.all(sql`select nextval('done')`);
    await slow;
    expect(await balance(ctx, "2")).toBe(7);
  });

  test("writes that keep meeting conflicts go aside together, and let others by", async () => {
    const { ctx } = await setUp();
    await ctx.store.database.engine.reader.run(`create sequence tries;
      create function conflict() returns trigger language plpgsql as $$ begin
        if nextval('tries') <= 4 then raise serialization_failure; end if; return new; end $$;
      create trigger conflict before update on account for each row execute function conflict()`);
    const [first, second, bystander] = await Promise.all([
      add(ctx, "0"),
      add(ctx, "1"),
      submitTx(ctx, [op.put(note, { id: "a", accountId: "2" })]),
    ]);
    expect([first.txId, second.txId]).toEqual([bystander.txId + 1, bystander.txId + 2]);
    expect([await balance(ctx, "0"), await balance(ctx, "1")]).toEqual([1, 1]);
  });

  test("the app's own NOWAIT and timeouts end its wait", async () => {
    const { ctx } = await setUp();
    const release = await hold(ctx, "0");
    const statements = [
      sql`select 1 from account for update nowait`,
      sql`set local lock_timeout = 150; update account set n = 1`,
    ];
    for (const statement of statements) {
      expect((await failure(ctx.db.run(statement))).code).toBe("E_DB_QUERY");
    }
    await release();
  });

  test.each([
    ["catches every error", "exception when others then return null;", ids.slice(0, 1)],
    ["many writes fire", "", ids],
  ])("a trigger that %s waits for its row, and others do not", async (_, handler, noteIds) => {
    const { ctx } = await setUp();
    const { engine } = ctx.store.database;
    await engine.reader.run(`
      create function count_note() returns trigger language plpgsql as $$ begin
        update account set n = n + 1 where id = '0'; return null; ${handler} end $$;
      create trigger count_note after insert on note for each row execute function count_note()`);
    const outsider = await engine.begin("upkeep");
    onTestFinished(outsider.rollback);
    await outsider.run("select from account where id = '0' for update");

    const begin = vi.spyOn(engine, "begin");
    const written = noteIds.map((id) => submitTx(ctx, [op.put(note, { id, accountId: "1" })]));
    await add(ctx, "free");
    expect(begin.mock.calls.length).toBeLessThan(ids.length);
    await Promise.all([outsider.rollback(), ...written]);
    expect(await balance(ctx, "0")).toBe(noteIds.length);
  });

  test("a batch that is slow to read ahead runs without doing so", async () => {
    const { ctx } = await setUp();
    const { engine } = ctx.store.database;
    const { begin } = engine;
    engine.begin = async (...args) => {
      const tx = await begin(...args);
      const { later } = tx.pipeline;
      const slowly = (text) => text.replace(/ order by id for/, " and pg_sleep(1) is not null$&");
      const values = (text, ...rest) => later.values(slowly(text), ...rest);
      return { ...tx, pipeline: { ...tx.pipeline, later: { ...later, values } } };
    };
    await Promise.all([add(ctx, "0"), add(ctx, "0")]);
    expect(await balance(ctx, "0")).toBe(2);
  });

  test("a locked table holds up its own writes, which then share a commit again", async () => {
    const { ctx } = await setUp();
    const outsider = await ctx.store.database.engine.begin("shared");
    onTestFinished(outsider.rollback);
    await outsider.run("lock table shift in share mode");
    const puts = ids.map((id) => submitTx(ctx, [op.put(shift, { day: new Date(Number(id)) })]));
    await add(ctx, "free");
    await outsider.rollback();
    await Promise.all(puts);
    const [[commits]] = await ctx.db.values(sql`select count(distinct xmin::text) from shift`);
    expect(commits).toBeLessThan(10);
  });

  test("a write waits for an earlier one that gives it a key, or takes an obstacle away", async () => {
    const { ctx } = await setUp();
    const [old, fresh] = [new Date(1), new Date(2)];
    const { id } = (await submitTx(ctx, [op.put(shift, { day: old, accountId: "1" })])).docs[0];
    const release = await hold(ctx, "0");
    const locked = op.update(account, "0", { n: 1 });
    const writes = [
      submitTx(ctx, [op.put(shift, { day: fresh }), op.delete(shift, id), locked]),
      submitTx(ctx, [op.update(shift, { day: fresh }, { hours: 1 })]),
      submitTx(ctx, [op.delete(account, "1")]),
      submitTx(ctx, [op.put(account, { id: "1", n: 7 })]),
      submitTx(ctx, [op.put(shift, { day: old, hours: 2 })]),
    ];
    // A write that is wrong whatever the waiting one does is told so at once.
    const stray = op.put(shift, { day: new Date(3), accountId: "nobody" });
    expect((await failure(submitTx(ctx, [stray]))).code).toBe("E_TX_REF");
    await Promise.all([release(), ...writes]);
    const shifts = await ctx.db.select().from(shift).orderBy(shift.day);
    expect(shifts.map(({ hours }) => hours)).toEqual([2, 1]);
    expect(await balance(ctx, "1")).toBe(7);
  });

  test("a timeout stops a statement, frees its rows, and spares an outer transact", async () => {
    const { ctx } = await setUp();
    const stuck = (mark) => async (tx) => {
      await add(tx, "0");
      await Promise.all([1, 2].map(() => tx.db.all(sql.raw(`select pg_sleep(600) as ${mark}`))));
    };
    const timeout = { timeoutSeconds: 0.2 };
    expect((await failure(transact(ctx, stuck("stuck_alone"), timeout))).code).toBe("E_TX_TIMEOUT");
    expect(await isRunning(ctx, "stuck_alone")).toBe(false);

    await transact(ctx, async (tx) => {
      await add(tx, "0", 5);
      const slowWrite = (inner) =>
        inner.db.run(sql`delete from account where pg_sleep(600) is null`);
      const longWrite = (inner) =>
        submitTx(inner, Array(20_000).fill(op.update(account, "0", { n: op.add(1) })));
      for (const slow of [stuck("nested"), slowWrite, longWrite]) {
        expect((await failure(transact(tx, slow, timeout))).code).toBe("E_TX_TIMEOUT");
      }
      await add(tx, "0", 10);
    });
    expect(await balance(ctx, "0")).toBe(15);
  });

  test("a transact that keeps meeting conflicts locks only its rows", async () => {
    const { ctx, another } = await setUp();
    const rival = await another();
    let attempts = 0;
    let blocked;
    await transact(ctx, async (tx) => {
      attempts++;
      const n = await balance(tx, "0");
      if (attempts < 3) await add(rival, "0", 5);
      else blocked = add(rival, "0", 100);
      await add(rival, "free");
      await submitTx(tx, [op.update(account, "0", { n: n * 2 })]);
    });
    await blocked;
    expect([attempts, await balance(ctx, "0")]).toEqual([3, 120]);
  });

  test("a batch and a transact cannot each miss the other's write", async () => {
    const { ctx, another } = await setUp();
    const rival = await another();
    const takeIfFree = (mine, other) => [
      op.match(account, other, { n: 0 }),
      op.update(account, mine, { n: 1 }),
    ];
    let hasRivalRun = false;
    await transact(ctx, async (tx) => {
      const isFree = (await balance(tx, "1")) === 0;
      if (!hasRivalRun) await Promise.all([submitTx(rival, takeIfFree("1", "0")), add(rival, "2")]);
      hasRivalRun = true;
      if (isFree) await add(tx, "0");
    });
    expect([await balance(ctx, "0"), await balance(ctx, "1")]).toEqual([0, 1]);
  });

  test("two processes on the same rows lose no update, and seldom try again", async () => {
    const { ctx, another } = await setUp();
    const systems = [ctx, await another()];
    const rounds = 20;
    async function writer(_, n) {
      for (let round = 0; round < rounds; round++) await add(systems[n % 2], `${(n + round) % 5}`);
    }
    await Promise.all(Array.from({ length: 30 }, writer));
    const balances = await Promise.all(ids.slice(0, 5).map((id) => balance(ctx, id)));
    expect(balances).toEqual(Array(5).fill(6 * rounds));
    const { values } = await ctx.store.database.metrics.retries.get();
    expect(values[0].value).toBeLessThan(rounds);
  });
});
