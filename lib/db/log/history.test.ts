import { readdirSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { eq } from "drizzle-orm";
import { expect, test } from "vitest";
import { z } from "zod";
import { failure, msg, onPostgres, startDb, user } from "../db.fixture.ts";
import {
  asOf,
  changesTo,
  doc,
  erase,
  history,
  lookup,
  op,
  pruneHistory,
  submitTx,
  transact,
} from "../index.ts";
import { publish } from "../store/bus.ts";
import { newestTxId, readLog, readLogBackwards } from "./log.ts";
import { dropPosition, openPosition, savePosition } from "./positions.ts";
import { sweep } from "./retention.ts";

const id = "0193a6c0-0000-7000-8000-000000000000";
const email = "private@example.com";
const inAnHour = () => Date.now() + 3_600_000;

/**
 * Three transactions at different times, which leave the user with 1, 2 and 3 credits and as many
 * messages.
 */
async function threeVersions(env) {
  const ctx = await startDb(undefined, env);
  const txIds = [];
  for (const credits of [1, 2, 3]) {
    const ops = [
      op.merge(user, id, { email, credits }),
      op.put(msg, { userId: id, text: `private ${credits}` }),
    ];
    txIds.push((await submitTx({ ...ctx, user: { id: `by${credits}` } }, ops)).txId);
    await sleep(3);
  }
  return { ctx, txIds, versions: await history(ctx, user, id) };
}

const creditsAt = async (ctx, moment) =>
  (await lookup(asOf(ctx, moment), user, { email }))?.credits;

test("asOf sees the past by id or by time, in lookups, joins and SQL", async () => {
  const { ctx, txIds, versions } = await threeVersions();
  await submitTx(ctx, [op.delete(user, id)]);
  for (const [index, { txId, time, actor }] of versions.entries()) {
    expect([txId, actor]).toEqual([txIds[index], `by${index + 1}`]);
    expect(await creditsAt(ctx, txId)).toBe(index + 1);
    expect(await creditsAt(ctx, time)).toBe(index + 1);
    expect(await creditsAt(ctx, new Date(time - 1))).toBe(index || undefined);
  }
  const past = asOf(ctx, txIds[1]);
  const joined = past.db
    .select({ text: msg.text, credits: user.credits })
    .from(msg)
    .innerJoin(user, eq(user.id, msg.userId));
  expect(await joined.where(eq(user.email, email)).orderBy(msg.text)).toEqual([
    { text: "private 1", credits: 2 },
    { text: "private 2", credits: 2 },
  ]);
  expect(
    await past.db.values("with recursive m as (select * from msg) select count(*) from m"),
  ).toEqual([[2]]);
  expect(await history(past, user, id)).toEqual(versions.slice(0, 2));
  expect(
    (await history(ctx, user, id, { limit: 2 })).map((version) => version.doc?.credits),
  ).toEqual([3, undefined]);
});

test("history's limit counts versions, however many writes each took", async () => {
  const { ctx } = await threeVersions();
  for (const steps of [
    [4, 5, 6],
    [7, 6],
  ]) {
    await transact(ctx, async (tx) => {
      for (const credits of steps) await submitTx(tx, [op.update(user, id, { credits })]);
    });
  }
  expect(
    (await history(ctx, user, id, { limit: 2 })).map((version) => version.doc.credits),
  ).toEqual([3, 6]);
  expect((await failure(history(ctx, user, id, { limit: -1 }))).code).toBe("E_HISTORY_INVALID");
});

test("asOf inside a transaction does not see its work", async () => {
  const { ctx, txIds } = await threeVersions();
  await transact(ctx, async (tx) => {
    await submitTx(tx, [op.update(user, id, { credits: 9 })]);
    expect(await creditsAt(tx, txIds[2])).toBe(3);
  });
});

test("asOf cannot write, or see what has not happened", async () => {
  const { ctx, txIds } = await threeVersions();
  const past = asOf(ctx, txIds[0]);
  for (const write of [submitTx(past, []), past.db.delete(user), erase(past, user, id)].map(
    failure,
  )) {
    expect((await write).code).toBe("E_TX_READ_ONLY");
  }
  expect((await failure(creditsAt(ctx, 1e9))).code).toBe("E_HISTORY_INVALID");
  for (const moment of [Number.NaN, "3", new Date("no")])
    expect(() => asOf(ctx, moment)).toThrow("asOf takes");
});

test("erase leaves nothing of a document or its cascade, but tells listeners", async () => {
  const { ctx, txIds } = await threeVersions();
  const { docs, txId } = await submitTx(ctx, [op.put(user, { email: "other@example.com" })]);
  await erase(ctx, user, id);
  expect(await history(ctx, user, id)).toEqual([]);
  expect(await asOf(ctx, txIds[1]).db.select().from(msg)).toEqual([]);
  expect(await asOf(ctx, txId).db.select().from(user)).toEqual(docs);
  const log = await readLog(ctx, 0, 1);
  expect(log.map((tx) => tx.id)).toEqual([txId]);
  const [erasure] = await readLog(ctx, txId);
  expect(changesTo(erasure, user)).toEqual([
    { table: "user", id, before: { id }, after: undefined },
  ]);
  expect(changesTo(erasure, msg)).toHaveLength(3);
  expect(JSON.stringify(await ctx.db.all("select * from _bothy_log"))).not.toContain("private");
  const folder = dirname(ctx.config.DATABASE_URL);
  for (const file of onPostgres ? [] : readdirSync(folder)) {
    expect(readFileSync(join(folder, file), "latin1").includes("private"), file).toBe(false);
  }
});

test("erasing a document that was deleted earlier removes its history, and uses no id again", async () => {
  const { ctx } = await threeVersions();
  const { txId } = await submitTx(ctx, [op.delete(user, id)]);
  await erase(ctx, user, id);
  expect(await history(ctx, user, id)).toEqual([]);
  expect((await submitTx(ctx, [op.put(user, { email })])).txId).toBeGreaterThan(txId);
});

test("pruning stops at the slowest position, and a pruned time is an error", async () => {
  const { ctx, txIds, versions } = await threeVersions({ HISTORY_DAYS: "0.01" });
  await openPosition(ctx, "slow");
  await ctx.db.run(`update _bothy_positions set tx = ${txIds[0]}`);
  await sweep(ctx);
  expect(await creditsAt(ctx, 0)).toBeUndefined();
  await sweep(ctx, inAnHour());
  expect((await readLog(ctx, 0)).map((tx) => tx.id)).toEqual(txIds.slice(1));

  await savePosition(ctx, "slow", txIds[1]);
  await pruneHistory(ctx, new Date(inAnHour()));
  expect([await creditsAt(ctx, txIds[1]), await creditsAt(ctx, versions[1].time)]).toEqual([2, 2]);
  for (const moment of [txIds[0], new Date(versions[1].time - 1)]) {
    expect((await failure(creditsAt(ctx, moment))).code).toBe("E_HISTORY_PRUNED");
  }

  await dropPosition(ctx, "slow");
  await pruneHistory(ctx, new Date(inAnHour()));
  expect([await readLog(ctx, 0), await newestTxId(ctx), await creditsAt(ctx, txIds[2])]).toEqual([
    [],
    txIds[2],
    3,
  ]);
  expect((await submitTx(ctx, [op.delete(user, id)])).txId).toBeGreaterThan(txIds[2]);
});

test("a document without history reaches listeners and is then swept, as are old messages", async () => {
  const visit = doc("visit", { page: z.string() }, { history: false });
  const ctx = await startDb({ user, visit });
  const { txId, docs } = await submitTx(ctx, [
    op.put(user, { email }),
    op.put(visit, { page: "/" }),
  ]);
  for (const n of [1, 2, 3]) await publish(ctx, "news", n);
  const tables = async () => (await readLog(ctx, 0))[0].changes.map(({ table }) => table);
  await sweep(ctx);
  expect(await tables()).toEqual(["user", "visit"]);
  await sweep(ctx, inAnHour());
  expect(await tables()).toEqual(["user"]);
  expect(await ctx.db.values("select payload from _bothy_messages where id > 0")).toEqual([["3"]]);
  expect((await failure(history(ctx, visit, docs[1].id))).code).toBe("E_HISTORY_OFF");
  expect((await failure(lookup(asOf(ctx, txId), visit, docs[1].id))).code).toBe("E_HISTORY_OFF");
});

test("the log pages backwards, and cuts a large transaction short", async () => {
  const { ctx, txIds } = await threeVersions();
  const page = await readLogBackwards(ctx, { limit: 2 });
  expect(page).toEqual(
    (await readLog(ctx, txIds[0])).map((tx) => ({ ...tx, truncated: false })).reverse(),
  );
  expect(await readLogBackwards(ctx, { before: page[1].id, maxChanges: 1 })).toMatchObject([
    { id: txIds[0], truncated: true, changes: { length: 1 } },
  ]);
});
