import { setTimeout as sleep } from "node:timers/promises";
import { expect, test } from "vitest";
import { failure, onPostgres, project, startDb, user } from "../db.fixture.ts";
import { lookup, op, submitTx, transact } from "../index.ts";
import { followLog, logCaughtUp, readLog } from "../log/log.ts";

const address = (name) => ({ email: `${name}@example.com` });
const add = (ctx, name) => submitTx(ctx, [op.put(user, address(name))]);
const names = async (ctx) =>
  (await ctx.db.select().from(user).orderBy(user.email)).map(({ email }) => email[0]);
const namesIn = (txs) => txs.map((tx) => tx.changes.map(({ after }) => after.email[0]).join(""));

/** A transaction that has written, and stays open until told how to end. */
async function heldOpen(ctx, name) {
  const [written, end] = [Promise.withResolvers(), Promise.withResolvers()];
  const done = transact(ctx, async (tx) => {
    await add(tx, name);
    written.resolve();
    await end.promise;
  });
  await written.promise;
  return { done, commit: end.resolve, abort: () => end.reject(new Error("no")) };
}

test("others neither see nor join a transaction's work, and a throw leaves no trace of it", async () => {
  const ctx = await startDb();
  const heard = [];
  await followLog(ctx, (tx) => heard.push(tx));
  const held = await heldOpen(ctx, "a");
  const others = Promise.all([add(ctx, "b"), ctx.db.insert(user).values(address("c"))]);
  expect(await lookup(ctx, user, address("a"))).toBeUndefined();
  await sleep(10);
  held.abort();
  expect((await failure(held.done)).message).toBe("no");
  await others;
  await logCaughtUp(ctx);
  expect(await names(ctx)).toEqual(["b", "c"]);
  expect(namesIn(heard).sort()).toEqual(["b", "c"]);
});

test("all its writes are one entry of the log, with one instant, the actor and an id at the end", async () => {
  const ctx = await startDb();
  const first = await transact({ ...ctx, user: { id: "me" } }, async (tx) => {
    const result = await submitTx(tx, [op.put(user, { ...address("a"), joinedAt: op.now })]);
    await sleep(3);
    await submitTx(tx, [op.put(user, { ...address("b"), joinedAt: op.now })]);
    await tx.db.insert(user).values(address("c"));
    expect(await names(tx)).toEqual(["a", "b", "c"]);
    return result;
  });
  const log = await readLog(ctx, 0);
  expect(log).toMatchObject([{ id: first.txId, actor: "me" }]);
  expect(namesIn(log)).toEqual(["abc"]);
  expect(log[0].changes[1].after.joinedAt).toEqual(first.docs[0].joinedAt);
});

test("a failure that is caught undoes only its own part", async () => {
  const ctx = await startDb();
  await transact(ctx, async (tx) => {
    await Promise.allSettled([
      add(tx, "a"),
      submitTx(tx, [op.put(user, address("x")), op.put(user, address("a"))]),
    ]);
    await failure(
      transact(tx, (inner) => add(inner, "y").then(() => Promise.reject(new Error("no")))),
    );
    await transact(tx, (inner) => add(inner, "b"));
  });
  expect(namesIn(await readLog(ctx, 0))).toEqual(["ab"]);
});

test("a write through the outer ctx fails at once, and a read works", async () => {
  const ctx = await startDb();
  const writes = [() => add(ctx, "a"), () => ctx.db.delete(user), () => transact(ctx, () => {})];
  for (const write of writes)
    expect((await failure(transact(ctx, write))).code).toBe("E_TX_OUTER_CTX");
  expect((await failure(transact(ctx, (tx) => transact(tx, () => add(tx, "a"))))).code).toBe(
    "E_TX_OUTER_CTX",
  );
  const reads = Array.from({ length: 25 }, () => transact(ctx, () => names(ctx)));
  expect((await Promise.all(reads)).flat()).toEqual([]);
});

test("a ctx that outlives its transaction, or its time, cannot write", async () => {
  const ctx = await startDb();
  let late = await transact(ctx, (tx) => tx);
  expect((await failure(add(late, "a"))).code).toBe("E_TX_ENDED");
  const stuck = (tx) => {
    late = tx;
    return add(tx, "b").then(() => new Promise(() => {}));
  };
  expect((await failure(transact(ctx, stuck, { timeoutSeconds: 0.05 }))).code).toBe("E_TX_TIMEOUT");
  expect((await failure(names(late))).code).toBe("E_TX_ENDED");
  await add(ctx, "c");
  expect(await names(ctx)).toEqual(["c"]);
});

test("reading and then writing loses no update, however many do it at once", async () => {
  const { start } = await project();
  const systems = [await start(), await start()];
  const { id } = (await add(systems[0], "a")).docs[0];
  const increment = async (tx) => {
    const { credits } = await lookup(tx, user, id);
    await submitTx(tx, [op.update(user, id, { credits: credits + 1 })]);
  };
  await Promise.all(
    systems.flatMap((ctx) => Array.from({ length: 30 }, () => transact(ctx, increment))),
  );
  expect((await lookup(systems[0], user, id)).credits).toBe(60);
});

test("two transactions cannot both act on the same count", async () => {
  const ctx = await startDb();
  const joinIfEmpty = (name) =>
    transact(ctx, async (tx) => {
      const count = await tx.db.$count(user);
      await sleep(20);
      if (count === 0) await add(tx, name);
    });
  await Promise.all([joinIfEmpty("a"), joinIfEmpty("b")]);
  expect(await ctx.db.$count(user)).toBe(1);
});

test("followers get transactions in commit order, whichever began first, and a rollback stalls nothing", async () => {
  const { start } = await project();
  const [ctx, other] = [await start(), await start()];
  const heard = [];
  await followLog(other, (tx) => heard.push(tx));
  // Only on Postgres can transactions overlap.
  const early = onPostgres && (await heldOpen(ctx, "a"));
  const doomed = await heldOpen(ctx, "c");
  const quick = add(ctx, "b");
  if (onPostgres) await quick;
  doomed.abort();
  await failure(doomed.done);
  await expect.poll(() => namesIn(heard)).toEqual(["b"]);
  const slow = early || (await heldOpen(ctx, "a"));
  slow.commit();
  await expect.poll(() => namesIn(heard)).toEqual(["b", "a"]);
  expect(heard[1].id).toBeGreaterThan(heard[0].id);
});

test("Drizzle's own transaction commits and rolls back too", async () => {
  const ctx = await startDb();
  await ctx.db.transaction((db) => db.insert(user).values(address("a")));
  await failure(
    ctx.db.transaction(async (db) => [await db.insert(user).values(address("b")), db.rollback()]),
  );
  expect(await names(ctx)).toEqual(["a"]);
  expect((await failure(ctx.db.run("begin"))).message).toContain("use transact");
});
