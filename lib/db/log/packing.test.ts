import { randomBytes } from "node:crypto";
import { expect, onTestFinished, test, vi } from "vitest";
import { z } from "zod";
import { copyDatabase } from "../../cli/db/copy.ts";
import { onPostgres, project, startDb } from "../db.fixture.ts";
import { asOf, doc, history, lookup, op, pruneHistory, submitTx, transact } from "../index.ts";
import { readMeta } from "../store/meta.ts";
import { query } from "../store/sql.ts";
import { followChangedRows } from "./changed-rows.ts";
import { readLog } from "./log.ts";
import { packerOn } from "./packer.ts";
import { comparePackedWithWhole, packAll, packedByHand, storedText } from "./packing.fixture.ts";

const text = (length) => randomBytes(length / 2).toString("hex");
const page = doc("page", { id: z.string(), body: z.string(), views: z.int() });
const put = (id, length) => op.put(page, { id, body: text(length), views: 0 });
const view = (id) => op.update(page, id, { views: op.add(1) });
const times = (count, make) => Array.from({ length: count }, (_, place) => make(place));
const storedSize = async (ctx) => (await storedText(ctx)).length;

// packing.e2e.test.ts runs more seeds, and on both engines.
test.skipIf(onPostgres)("a packed log gives the answers of a whole one", async () => {
  expect(await comparePackedWithWhole(2, 70)).toBeGreaterThan(0);
});

test("a document's unchanged fields are stored once, however often the packer comes", async () => {
  const ctx = await startDb({ page }, packedByHand);
  await submitTx(ctx, [put("a", 5000), put("b", 5000)]);
  for (let round = 0; round < 4; round++) {
    await submitTx(ctx, [view("a"), view("b"), view("a")]);
    await packAll(ctx);
  }
  expect(await storedSize(ctx)).toBeLessThan(2 * 5000 + 1200);
});

test("a field that changes is stored once for each value", async () => {
  const ctx = await startDb({ page }, packedByHand);
  await submitTx(
    ctx,
    times(10, () => put("a", 2000)),
  );
  await packAll(ctx);
  expect(await storedSize(ctx)).toBeLessThan(10 * 2100);
});

test("where one field after another changes, new bases keep the differences short", async () => {
  const fields = (make) => Object.fromEntries(times(50, (place) => [`f${place}`, make()]));
  const wide = doc("wide", { id: z.string(), ...fields(z.string) });
  const ctx = await startDb({ wide }, packedByHand);
  await submitTx(ctx, [
    op.put(wide, { id: "a", ...fields(() => text(100)) }),
    ...times(50, (place) => op.update(wide, "a", { [`f${place}`]: text(100) })),
  ]);
  const wholeSize = await storedSize(ctx);
  await packAll(ctx);
  expect(await storedSize(ctx)).toBeLessThan(wholeSize / 5);
});

test("pruning takes a past value out of the base that later versions still use", async () => {
  const ctx = await startDb({ page }, packedByHand);
  await submitTx(ctx, [op.put(page, { id: "a", body: text(1000), views: 987_654_321 }), view("a")]);
  const [{ time }] = await history(ctx, page, "a");
  await vi.waitFor(() => expect(Date.now()).toBeGreaterThan(time.getTime()), { interval: 1 });
  const { docs } = await submitTx(ctx, [view("a")]);
  await packAll(ctx);
  await pruneHistory(ctx, time);
  expect(await storedText(ctx)).not.toContain("987654321");
  expect((await history(ctx, page, "a")).map((version) => version.doc)).toEqual(docs);

  await pruneHistory(ctx, new Date(Date.now() + 1000));
  expect((await storedText(ctx)).trim()).toBe("");
});

test("small documents, and those that have not changed, are left as they are", async () => {
  const ctx = await startDb({ page }, packedByHand);
  await submitTx(ctx, [put("small", 400), view("small"), view("small"), put("large", 5000)]);
  const before = await storedText(ctx);
  await packAll(ctx);
  expect(await storedText(ctx)).toBe(before);
});

test.each([false, true])("the packer does not follow each write (packing: %s)", async (isOn) => {
  const ctx = await startDb({ page }, packedByHand);
  await submitTx(ctx, [put("a", 1000)]);
  if (isOn) await packAll(ctx);
  const { takeStep } = packerOn(ctx.store.database.engine);
  const states = [];
  for (let round = 0; round < 3; round++) {
    await submitTx(ctx, [view("a")]);
    states.push(await takeStep());
  }
  expect(states).toContain("pausing");
});

test("a read of the log is bounded by the size that packed rows have when whole", async () => {
  const ctx = await startDb({ page }, packedByHand);
  await submitTx(ctx, [put("a", 300_000)]);
  await Promise.all(times(6, () => submitTx(ctx, [view("a")])));
  await packAll(ctx);
  expect(await readLog(ctx, 0)).toHaveLength(3);
});

test("live views that lag get every field of a packed row", async () => {
  const ctx = await startDb({ page }, packedByHand);
  const { docs } = await submitTx(ctx, [put("a", 1000)]);
  const { engine } = ctx.store.database;
  // The follower's first read waits until the change has been packed.
  const { promise: isPacked, resolve } = Promise.withResolvers();
  const all = async (...args) => isPacked.then(() => engine.reader.all(...args));
  const lagging = {
    ...ctx.store.database,
    engine: { ...engine, reader: { ...engine.reader, all } },
  };
  const images = [];
  const note = (rows) => images.push(...rows.flatMap((row) => row.images()));
  onTestFinished(await followChangedRows({ store: { database: lagging } }, note));
  await submitTx(ctx, [view("a")]);
  await packAll(ctx);
  resolve();
  await expect.poll(() => images).toMatchObject([docs[0], { ...docs[0], views: 1 }]);
});

test.runIf(onPostgres)("packing neither waits for an open transaction nor dooms it", async () => {
  const ctx = await startDb({ page }, packedByHand);
  await submitTx(ctx, [put("a", 1000), view("a")]);
  await packAll(ctx);
  await submitTx(ctx, [view("a")]);
  const { takeStep } = packerOn(ctx.store.database.engine);
  let runs = 0;
  await transact(ctx, async (tx) => {
    runs++;
    await submitTx(tx, [view("a")]);
    await query(tx, "select * from _bothy_log");
    while ((await takeStep()) !== "done");
  });
  expect(runs).toBe(1);
  expect(await query(ctx, "select last_seq from _bothy_bases")).toEqual([{ last_seq: 3 }]);
});

test.runIf(onPostgres)("db copy carries a packed log over, with its format", async () => {
  const source = await (await project("")).start({ page }, packedByHand);
  const { txId, docs } = await submitTx(source, [put("a", 1000)]);
  await submitTx(source, [view("a")]);
  await packAll(source);
  const target = await project();
  await copyDatabase(source, target.url, () => {});

  const ctx = await target.start({ page }, packedByHand);
  expect(await readMeta(ctx.store.database.engine.reader, "formats")).toMatchObject({ log: 2 });
  expect(await lookup(asOf(ctx, txId), page, "a")).toEqual(docs[0]);
  await submitTx(ctx, [view("a")]);
  await packAll(ctx);
  expect(await storedSize(ctx)).toBeLessThan(1300);
  expect((await history(ctx, page, "a")).map((version) => version.doc)).toEqual(
    times(3, (views) => ({ ...docs[0], views })),
  );
});
