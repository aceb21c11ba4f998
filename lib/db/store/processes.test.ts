import { setTimeout as sleep } from "node:timers/promises";
import { expect, onTestFinished, test } from "vitest";
import { stopSystem } from "../../system/lifecycle.ts";
import { failure, project, startDb, user } from "../db.fixture.ts";
import { op, submitTx, transact } from "../index.ts";
import { followLog, logCaughtUp } from "../log/log.ts";
import { busCaughtUp, publish, subscribeToBus } from "./bus.ts";
import { acquireLease } from "./lease.ts";
import { libraryTables } from "./library-tables.ts";
import { readMeta, writeMeta } from "./meta.ts";
import { execute, query } from "./sql.ts";

async function pair() {
  const { start } = await project();
  return Promise.all([start(), start()]);
}

const emoji = "🌲".repeat(3000);

test("a message of any size reaches every system, in order, and only on commit", async () => {
  const systems = await pair();
  const heard = [[], []];
  await publish(systems[0], "news", "too early");
  for (const [n, ctx] of systems.entries())
    await subscribeToBus(ctx, "news", (payload) => heard[n].push(payload));
  await failure(
    transact(systems[0], (tx) =>
      publish(tx, "news", "lost").then(() => Promise.reject(new Error("no"))),
    ),
  );
  await transact(systems[0], async (tx) => {
    await publish(tx, "news", { emoji, at: new Date(1) });
    await busCaughtUp(tx);
    expect(heard).toEqual([[], []]);
  });
  await publish(systems[1], "other", 1);
  await publish(systems[1], "news", 2);
  await expect.poll(() => heard).toEqual(Array(2).fill([{ emoji, at: new Date(1) }, 2]));
});

test("another system's follower gets a large value whole, even after one that throws", async () => {
  const [writer, reader] = await pair();
  const heard = [];
  await followLog(reader, () => JSON.parse("{"));
  const unsubscribe = await followLog(reader, (tx) => heard.push(tx.changes[0].after.foo));
  await submitTx(writer, [op.put(user, { email: "a@example.com", foo: emoji })]);
  await expect.poll(() => heard).toEqual([emoji]);
  unsubscribe();
  await submitTx(writer, [op.put(user, { email: "b@example.com" })]);
  await logCaughtUp(reader);
  expect(heard).toHaveLength(1);
});

test("a follower misses nothing of two busy writers", async () => {
  const systems = await pair();
  const heard = [];
  await followLog(systems[0], (tx) => heard.push(tx.id));
  const ids = [];
  const writer = async (ctx, name) => {
    for (let n = 0; n < 20; n++)
      ids.push((await submitTx(ctx, [op.put(user, { email: `${name}.${n}@example.com` })])).txId);
  };
  await Promise.all([0, 1, 2, 3, 4, 5].map((n) => writer(systems[n % 2], n)));
  await logCaughtUp(systems[0]);
  expect(heard).toEqual(ids.sort((a, b) => a - b));
});

test("a lease has one holder, until it is released or its holder is gone", async () => {
  const systems = await pair();
  const leases = await Promise.all(systems.map((ctx) => acquireLease(ctx, "job", { seconds: 60 })));
  expect(leases.filter(Boolean)).toHaveLength(1);
  await leases.find(Boolean).release();
  const orphan = await acquireLease(systems[0], "job", { seconds: 0.2 });
  await stopSystem(systems[0]);
  await expect.poll(() => acquireLease(systems[1], "job", { seconds: 1 })).toBeDefined();
  await expect.poll(() => orphan.signal.aborted).toBe(true);
});

test("a holder renews its lease", async () => {
  const ctx = await startDb();
  const expiry = async () =>
    (await query(ctx, "select expires_at from _bothy_leases"))[0].expires_at;
  const lease = await acquireLease(ctx, "job", { seconds: 2 });
  const first = await expiry();
  await sleep(500);
  await expect.poll(expiry).toBeGreaterThan(first);
  await lease.release();
});

test("library tables are upgraded step by step, and a newer format is refused", async () => {
  const { start } = await project();
  const steps = ["create table _bothy_trial (id bigserial primary key, state text)"];
  onTestFinished(() => {
    delete libraryTables.trial;
  });
  libraryTables.trial = steps;
  await execute(await start(), "insert into _bothy_trial (state) values (?)", ["due"]);
  libraryTables.trial = [
    ...steps,
    "alter table _bothy_trial add column tries bigint not null default 0",
  ];
  const ctx = await start();
  const claim = `update _bothy_trial set tries = tries + 1
    where id in (select id from _bothy_trial where state = ? limit 1 for update skip locked)
    returning *`;
  expect(await execute(ctx, claim, ["due"])).toEqual([{ id: 1, state: "due", tries: 1 }]);

  await transact(ctx, async ({ store: { scope } }) =>
    writeMeta(scope.tx, "formats", { ...(await readMeta(scope.tx, "formats")), log: 99 }),
  );
  expect(await failure(start())).toMatchObject({
    code: "E_DB_FORMAT",
    message: expect.stringContaining("format 99"),
  });
});
