import { setTimeout as sleep } from "node:timers/promises";
import { afterAll, describe, test, vi } from "vitest";
import { startPostgres } from "../../../../scripts/tests/postgres/server.ts";
import { stopSystem } from "../../../system/lifecycle.ts";
import { failure } from "../../db.fixture.ts";
import { lookup, op, submitTx, transact } from "../../index.ts";
import { followLog } from "../../log/log.ts";
import { acquireLease } from "../../store/lease.ts";
import { query } from "../../store/sql.ts";
import { hostedDatabase, item, sqlAt } from "./hosted.fixture.ts";

// These mostly wait, so they run side by side. Without the watch, each would wait for many minutes.
vi.setConfig({ maxConcurrency: 60, testTimeout: 60_000 });
// Each pooler listens for the exit of this process.
process.setMaxListeners(60);
const server = await startPostgres();
afterAll(server.stop);

const id = crypto.randomUUID();
const add = (ctx) => submitTx(ctx, [op.update(item, id, { ratio: op.add(1) })]);
const pause = (ctx, seconds) => query(ctx, `select pg_sleep(${seconds})`);
const upload = (ctx, bytes) => query(ctx, "select length(?::text)", ["x".repeat(bytes)]);
const codesOf = (work) => Promise.all(work.map(async (each) => (await failure(each)).code));
const recovery = "info: Postgres is answering again.";
const soon = { timeout: 30_000 };

/** What lies between the app and the server. Each returns the app's URL, and the part to break. */
const routes = {
  "a direct connection": async (db) => {
    const network = await db.proxy();
    return { url: network.url, network };
  },
  "the way to a pooler": async (db) => {
    const network = await db.proxy((await db.pooler()).url);
    return { url: network.url, network };
  },
  "the way from a pooler": async (db) => {
    const network = await db.proxy();
    const settings = { server_connect_timeout: 2, server_login_retry: 1 };
    return { url: (await db.pooler(network.url, settings)).url, network };
  },
};

/** Ways in which a server tells less of what its processes do. Each is SQL for a role's name. */
const secrecies = {
  "a role that is set at login": (name) => `create role ${name}_owner role ${name};
    alter database ${name} owner to ${name}_owner; alter role ${name} set role = ${name}_owner`,
  "untracked activities": (name) => `alter database ${name} set track_activities = off`,
  "no statistics": () => "revoke select on pg_stat_activity from public",
  "no list of locks either": () => "revoke select on pg_stat_activity, pg_locks from public",
};

async function startOn(route, context, secrecy) {
  const db = await hostedDatabase(server.url, context);
  if (secrecy) await db.admin(secrecies[secrecy](db.name));
  const { url, network } = await routes[route](db);
  const ctx = await db.start(url);
  await submitTx(ctx, [op.put(item, { id, name: "a" })]);
  return { db, ctx, network };
}

/** Starts a transact that locks the item, and that goes on to read once `goOn` is called. */
async function holdItem(ctx) {
  const [locked, gate] = [Promise.withResolvers(), Promise.withResolvers()];
  const done = transact(ctx, async (tx) => {
    await add(tx);
    await pause(tx, 0);
    locked.resolve();
    await gate.promise;
    await pause(tx, 0);
  });
  await locked.promise;
  return { done, goOn: gate.resolve };
}

describe.concurrent.for(Object.keys(routes))("on %s", (route) => {
  test.for(["silence", "hang"])(
    "%s fails what is in flight, and is got over",
    async (how, context) => {
      const { expect } = context;
      const { ctx, network } = await startOn(route, context);
      const held = await holdItem(ctx);
      // Each waits for the others, so that a pooler too has opened a connection for each.
      await query(ctx, "create sequence arrivals");
      const meet = `do $$ begin perform nextval('arrivals');
        while (select last_value from arrivals) < 5 loop perform pg_sleep(0.01); end loop; end $$`;
      await Promise.all([1, 2, 3, 4, 5].map(() => query(ctx, meet)));

      network[how]();
      held.goOn();
      const write = submitTx(ctx, [op.put(item, { name: "b" })]);
      const codes = await codesOf([held.done, write, pause(ctx, 0)]);
      expect(codes).toEqual(Array(3).fill("E_DB_UNAVAILABLE"));
      expect(await ctx.healthStatus()).toBe(503);

      network.mend();
      await expect.poll(() => ctx.lines, soon).toContain(recovery);
      expect(await ctx.healthStatus()).toBe(200);
      // The server never learnt that the transact's connection had closed, and kept its lock.
      await add(ctx);
      expect(await lookup(ctx, item, { id })).toMatchObject({ ratio: 1 });
      expect(ctx.lines.filter((line) => line.includes("Postgres"))).toEqual([
        expect.stringMatching(/^error: .*(gone silent|stopped answering)/),
        recovery,
      ]);
    },
  );
});

describe.concurrent.for(["a direct connection", "the way to a pooler"])("on %s", (route) => {
  test("long statements and waits for a lock are no failure", async (context) => {
    const { ctx } = await startOn(route, context);
    await followLog(ctx, () => {});
    const held = await holdItem(ctx);
    const waits = [add(ctx), transact(ctx, (tx) => pause(tx, 16))];
    // These take every connection that reads can have.
    const reads = Promise.all(Array.from({ length: 4 }, () => pause(ctx, 16)));
    await sleep(8000);
    context.expect(await ctx.healthStatus()).toBe(200);
    await reads;
    held.goOn();
    await Promise.all([held.done, ...waits]);
    context.expect(ctx.lines).toEqual([]);
  });

  test("one silent connection fails alone", async (context) => {
    const { ctx, network } = await startOn(route, context);
    await followLog(ctx, () => {});
    const slow = pause(ctx, 12);
    network.silenceAt("'doomed'");
    context.expect(await codesOf([query(ctx, "select 'doomed'")])).toEqual(["E_DB_UNAVAILABLE"]);
    await slow;
  });

  test("a statement that the server still runs fails with the rest", async (context) => {
    const { db, ctx, network } = await startOn(route, context);
    await followLog(ctx, () => {});
    const endless = pause(ctx, 600);
    await sleep(1500);
    network.silence();
    context.expect(await codesOf([endless])).toEqual(["E_DB_UNAVAILABLE"]);
    const sleeping = `select from pg_stat_activity
      where wait_event = 'PgSleep' and usename = '${db.name}'`;
    await context.expect.poll(() => db.admin(sleeping), soon).toEqual([]);
  });

  test.for(Object.keys(secrecies))("with %s, only silence is a failure", async (how, context) => {
    const { expect } = context;
    const { ctx, network } = await startOn(route, context, how);
    await followLog(ctx, () => {});
    await Promise.all([pause(ctx, 8), transact(ctx, (tx) => pause(tx, 8))]);
    expect(ctx.lines).toEqual([]);
    network.silence();
    expect(await codesOf([add(ctx)])).toEqual(["E_DB_UNAVAILABLE"]);
    expect(await ctx.healthStatus()).toBe(503);
  });

  test.for(Object.keys(secrecies).slice(0, 2))(
    "with %s, a lone silent transact fails and leaves no lock",
    async (how, context) => {
      const { ctx, network } = await startOn(route, context, how);
      network.silenceAt("'doomed'");
      const doomed = transact(ctx, async (tx) => {
        await add(tx);
        await pause(tx, 0);
        await query(tx, "select 'doomed'");
      });
      context.expect(await codesOf([doomed])).toEqual(["E_DB_UNAVAILABLE"]);
      await add(ctx);
      context.expect(await lookup(ctx, item, { id })).toMatchObject({ ratio: 1 });
    },
  );

  test("a slow upload is no failure", async (context) => {
    const { ctx, network } = await startOn(route, context);
    network.throttle(20_000);
    context.expect(await upload(ctx, 300_000)).toEqual([{ length: 300_000 }]);
    context.expect(ctx.lines).toEqual([]);
  });

  // At the slowest rate allowed, these bytes would outlast the test.
  test("an upload fails with another silent connection", async (context) => {
    const { ctx, network } = await startOn(route, context);
    const held = await holdItem(ctx);
    const begun = network.holdAt("length(");
    const uploading = codesOf([upload(ctx, 3e6)]);
    await begun;
    network.silence();
    // These open new connections, which work.
    const reads = Promise.allSettled([1, 2, 3, 4, 5].map(() => pause(ctx, 0.1)));
    held.goOn();
    context.expect(await codesOf([held.done])).toEqual(["E_DB_UNAVAILABLE"]);
    context.expect(await uploading).toEqual(["E_DB_UNAVAILABLE"]);
    await reads;
  });
});

describe.concurrent("besides", () => {
  const route = "a direct connection";

  test("a lease outlives the silence, and notifications come back", async (context) => {
    const { expect } = context;
    const { ctx, network } = await startOn(route, context);
    await followLog(ctx, () => {});
    const lease = await acquireLease(ctx, "one", { seconds: 5 });
    await sleep(1000);
    const listens = network.count("listen bothy");
    network.silence();
    await expect.poll(() => ctx.lines, soon).toContain(recovery);
    await expect.poll(listens, soon).toBe(1);
    expect(lease.signal.aborted).toBe(false);
    await lease.release();
  });

  test("an upload fails once its process is gone", async (context) => {
    const { db, ctx, network } = await startOn(route, context);
    network.silenceAt("length(");
    const uploading = codesOf([upload(ctx, 3e6)]);
    await sleep(1000);
    await db.admin(`select pg_terminate_backend(pid) from pg_stat_activity
      where usename = '${db.name}'`);
    context.expect(await uploading).toEqual(["E_DB_UNAVAILABLE"]);
  });

  test("what a busy connection has sent before earns it no time", async (context) => {
    const { ctx, network } = await startOn(route, context);
    await upload(ctx, 3e6);
    await pause(ctx, 1.5);
    network.silenceAt("'doomed'");
    context.expect(await codesOf([query(ctx, "select 'doomed'")])).toEqual(["E_DB_UNAVAILABLE"]);
  });

  test("with no statistics, a lone silent write fails", async (context) => {
    const { ctx, network } = await startOn(route, context, "no statistics");
    network.silenceAt("begin isolation");
    context.expect(await codesOf([add(ctx)])).toEqual(["E_DB_UNAVAILABLE"]);
  });

  test("a pooler's process is not ended once it serves another client", async (context) => {
    const { expect } = context;
    const db = await hostedDatabase(server.url, context);
    const pooler = await db.pooler(db.url, { default_pool_size: 3 });
    const network = await db.proxy(pooler.url);
    const ctx = await db.start(network.url);
    const sleepers = `from pg_stat_activity
      where wait_event = 'PgSleep' and usename = '${db.name}'`;
    await followLog(ctx, () => {});
    const endless = codesOf([pause(ctx, 600)]);
    await sleep(1500);
    network.silence();
    const sendTerminate = await network.holdAt("pg_terminate_backend");
    await endless;

    // The pooler lends the process that came free last.
    await db.admin(`select pg_cancel_backend(pid), pg_sleep(0.1) ${sleepers}`);
    const stranger = sqlAt(pooler.url, "select 1 as one from pg_sleep(2)");
    await expect.poll(() => db.admin(`select ${sleepers}`), soon).toHaveLength(1);
    sendTerminate();
    expect(await stranger).toEqual([{ one: 1 }]);
  });

  test("/healthz alone finds the silence out", async (context) => {
    const { ctx, network } = await startOn(route, context);
    network.silence();
    context.expect(await ctx.healthStatus()).toBe(503);
    await context.expect.poll(() => ctx.lines, soon).toContain(recovery);
  });

  test("silence is found while new connections are turned away", async (context) => {
    const { db, ctx, network } = await startOn(route, context);
    await followLog(ctx, () => {});
    await Promise.all([1, 2].map(() => pause(ctx, 0.3)));
    await db.admin(`alter role ${db.name} connection limit 1`);
    network.silence();
    context.expect(await codesOf([add(ctx)])).toEqual(["E_DB_UNAVAILABLE"]);
  });

  test("a long statement on the only connection allowed is no failure", async (context) => {
    const db = await hostedDatabase(server.url, context);
    await db.admin(`alter role ${db.name} connection limit 1`);
    const ctx = await db.start();
    await pause(ctx, 16);
    context.expect(ctx.lines).toEqual([]);
  });

  test("a transact that times out in the silence leaves no lock behind", async (context) => {
    const { ctx, network } = await startOn(route, context);
    network.silenceAt("'doomed'");
    async function addAndHang(tx) {
      await add(tx);
      await pause(tx, 0);
      await query(tx, "select 'doomed'");
    }
    const timingOut = transact(ctx, addAndHang, { timeoutSeconds: 1 });
    context.expect(await codesOf([timingOut])).toEqual(["E_TX_TIMEOUT"]);
    await add(ctx);
    context.expect(await lookup(ctx, item, { id })).toMatchObject({ ratio: 1 });
  });

  test("a migration outlasts a pooler that has no connection left to ask on", async (context) => {
    const db = await hostedDatabase(server.url, context);
    const ctx = await db.start((await db.pooler(db.url, { default_pool_size: 1 })).url);
    const migration = await ctx.store.database.engine.begin("schema");
    await migration.script("select pg_sleep(15); create table made ()");
    await migration.commit();
    context.expect(await db.admin("select from made")).toEqual([]);
  });

  test("a stop ends while a read is silent", async (context) => {
    const { ctx, network } = await startOn(route, context);
    network.silence();
    const read = codesOf([pause(ctx, 0)]);
    await stopSystem(ctx);
    context.expect(await read).toEqual(["E_DB_UNAVAILABLE"]);
  });

  test("a stop ends while nothing answers", async (context) => {
    const { ctx, network } = await startOn(route, context);
    await followLog(ctx, () => {});
    await acquireLease(ctx, "one");
    network.hang();
    const write = codesOf([add(ctx)]);
    await stopSystem(ctx);
    context.expect(await write).toEqual(["E_DB_UNAVAILABLE"]);
  });
});

test("a blocked event loop is no failure", async (context) => {
  const { ctx } = await startOn("a direct connection", context);
  const work = Promise.all([pause(ctx, 1), ctx.healthStatus(), add(ctx)]);
  await sleep(1);
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 12_000);
  context.expect((await work)[1]).toBe(200);
  context.expect(ctx.lines).toEqual([]);
});
