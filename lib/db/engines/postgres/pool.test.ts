import { describe, expect, test } from "vitest";
import { onPostgres, project } from "../../db.fixture.ts";
import { op, submitTx, transact } from "../../index.ts";
import { followLog } from "../../log/log.ts";
import { acquireLease } from "../../store/lease.ts";
import { query } from "../../store/sql.ts";
import { hostedDatabase, item } from "./hosted.fixture.ts";

const times = (count, make) => Promise.all(Array.from({ length: count }, make));
const put = (ctx) => submitTx(ctx, [op.put(item, { name: "a" })]);

/** Reads, writes, and transacts that each wait for a read outside themselves. */
const load = (ctx) =>
  times(12, () =>
    Promise.all([
      query(ctx, "select pg_sleep(0.01)"),
      put(ctx),
      transact(ctx, async (tx) => {
        await query(tx, "select 1");
        await query(ctx, "select 1");
      }),
    ]),
  );

describe.runIf(onPostgres)("the pool", () => {
  test("serves other work while transacts wait, within its limit, and shows its use", async () => {
    const ctx = await (await project()).start({ item }, { DATABASE_CONNECTIONS: "5" });
    const gate = Promise.withResolvers();
    const transacts = times(9, () => transact(ctx, () => gate.promise));
    const gauges = async () => (await ctx.metrics.registry.metrics()).match(/^bothy_db_conn.*/gm);
    await expect
      .poll(gauges)
      .toEqual([
        'bothy_db_connections{state="in_use"} 2',
        'bothy_db_connections{state="idle"} 3',
        "bothy_db_connections_waiting 7",
        "bothy_db_connections_limit 5",
      ]);

    const { engine } = ctx.store.database;
    await Promise.all([put(ctx), query(ctx, "select 1"), engine.checkHealth()]);
    await (await acquireLease(ctx, "one")).release();
    gate.resolve();
    await transacts;
  });

  test("makes do with the connections that the server allows", async (context) => {
    const db = await hostedDatabase(process.env.DATABASE_URL, context);
    await db.admin(`alter role ${db.name} connection limit 3`);
    const ctx = await db.start();
    await followLog(ctx, () => {});
    await load(ctx);
    expect(await ctx.db.$count(item)).toBe(12);
    expect(await ctx.healthStatus()).toBe(200);
  });

  test("puts a health check ahead of all that wait for the only connection", async (context) => {
    const db = await hostedDatabase(process.env.DATABASE_URL, context);
    await db.admin(`alter role ${db.name} connection limit 1`);
    const ctx = await db.start();
    let finished = 0;
    const reads = times(20, () => query(ctx, "select pg_sleep(0.002)").then(() => finished++));
    await ctx.store.database.engine.checkHealth();
    expect(finished).toBeLessThanOrEqual(1);
    await reads;
  });

  test("of two releases and a command fit a limit of 22", async (context) => {
    const db = await hostedDatabase(process.env.DATABASE_URL, context);
    const releases = [await db.start(), await db.start()];
    await Promise.all(releases.map((ctx) => followLog(ctx, () => {})));
    await Promise.all(releases.map(load));
    const sessions = await db.admin(`select from pg_stat_activity where usename = '${db.name}'`);
    expect(sessions.length).toBeGreaterThan(10);
    expect(sessions.length).toBeLessThanOrEqual(20);
  });
});
