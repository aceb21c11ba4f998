import { setTimeout as sleep } from "node:timers/promises";
import { expect, test } from "vitest";
import { op, submitTx, transact } from "../../db/index.ts";
import { query } from "../../db/store/sql.ts";
import { reloadSystem } from "../../start.ts";
import { stopSystem } from "../../system/lifecycle.ts";
import { testSystem } from "../../test/system.ts";
import {
  addNote,
  note,
  schema,
  sharedDatabase,
  startApp,
  textOf,
  writesOf,
} from "../jobs.fixture.ts";
import { durable, forgetDurable, listDurables } from "./durable.ts";

const into = (list) => (_ctx, tx) => void list.push(textOf(tx));
const numbers = (count) => Array.from({ length: count }, (_, n) => String(n));

test("a listener gets each commit in order, one call at a time, and nothing that was rolled back", async () => {
  const events = [];
  const listener = async (_ctx, tx) => {
    events.push(`start ${textOf(tx)}`);
    await sleep(5);
    events.push(`end ${textOf(tx)}`);
  };
  const app = await startApp({ onTx: [listener] });
  await addNote(app, "a");
  await expect(
    transact(app, (tx) => addNote(tx, "no").then(() => Promise.reject(new Error("undo")))),
  ).rejects.toThrow();
  await addNote(app, "b");
  await app.settle();
  expect(events).toEqual(["start a", "end a", "start b", "end b"]);
});

test("a listener that throws or hangs harms no other, and is called again", async () => {
  const seen = [];
  const stuck = Promise.withResolvers();
  const broken = () => Promise.reject(new Error("boom"));
  const app = await startApp({ onTx: [broken, () => stuck.promise, into(seen)] });
  await addNote(app, "a");
  await addNote(app, "b");
  await expect.poll(() => seen).toEqual(["a", "b"]);
  stuck.resolve();
  await app.settle();
  expect(app.logged.map((entry) => [entry.listener, entry.err.message])).toEqual(
    Array(2).fill(["broken", "boom"]),
  );
  expect(await app.metrics.registry.metrics()).toContain(
    'bothy_listener_errors_total{listener="broken"} 2',
  );
});

test("a listener that falls far behind still gets everything once", async () => {
  const seen = [];
  const stuck = Promise.withResolvers();
  const app = await startApp({
    onTx: [(_ctx, tx) => stuck.promise.then(() => seen.push(textOf(tx)))],
  });
  await addNote(app, "first");
  await Promise.all(numbers(1300).map((text) => addNote(app, text)));
  stuck.resolve();
  await addNote(app, "last");
  await app.settle();
  expect(seen).toEqual(["first", ...numbers(1300), "last"]);
});

test("plain listeners run in every process and durable ones in one worker", async () => {
  const start = await sharedDatabase();
  const plain = [[], [], []];
  const kept = [[], [], []];
  const apps = [];
  for (const [n, ROLE] of ["web", "worker", "all"].entries()) {
    apps.push(await start({ onTx: [into(plain[n]), durable("d", into(kept[n]))] }, { ROLE }));
  }
  for (const text of numbers(20)) await addNote(apps[text % 3], text);
  await expect.poll(() => plain).toEqual(Array(3).fill(numbers(20)));
  await expect.poll(() => kept.flat().sort((a, b) => a - b)).toEqual(numbers(20));
  expect(kept[0]).toEqual([]);
});

test("a durable listener starts where it was first declared, and catches up after downtime", async () => {
  const start = await sharedDatabase();
  const seen = [];
  const feature = { onTx: [durable("d", into(seen))] };
  await addNote(await start({}), "before it existed");
  const web = await start(feature, { ROLE: "web" });
  await addNote(web, "before any worker");
  const first = await start(feature);
  await first.settle();
  await stopSystem(first);
  await addNote(web, "while down");
  expect(await listDurables(web)).toMatchObject([
    { name: "d", known: true, waitingSince: expect.any(Date) },
  ]);
  await expect
    .poll(() => web.metrics.registry.metrics())
    .toMatch(/lag_seconds\{listener="d"\} [\d.]*[1-9]/);
  await (await start(feature)).settle();
  expect(seen).toEqual(["before any worker", "while down"]);
  expect(await web.metrics.registry.metrics()).toContain(
    'bothy_listener_lag_seconds{listener="d"} 0\n',
  );
});

test("a durable listener that throws gets the same transaction again after a growing wait", async () => {
  const seen = [];
  const flaky = (_ctx, tx) => {
    if (seen.push(textOf(tx)) <= 2) throw new Error("not yet");
  };
  const app = await startApp({ onTx: [durable("d", flaky)] });
  await addNote(app, "a");
  await addNote(app, "b");
  await expect.poll(() => seen).toEqual(["a", "a", "a", "b"]);
  expect(app.logged.map((entry) => entry.retryMs)).toEqual([500, 1000]);
});

test("a durable listener that has caught up gives up its lease and writes no more", async () => {
  const app = await startApp({ onTx: [durable("d", () => {})] }, { TAKEOVER_SECONDS: "1" });
  await addNote(app, "a");
  await app.settle();
  await expect.poll(() => query(app, "select name from _bothy_leases")).toEqual([]);
  await app.settle();
  const writes = await writesOf(app);
  await sleep(400);
  await app.settle();
  expect(await writesOf(app)).toBe(writes);
});

test("reloads under load swap the code and neither drop nor double a call", async () => {
  const [plain, kept] = [[], []];
  const version = (n) => ({
    onTx: [
      (_, tx) => plain.push([textOf(tx), n]),
      durable("d", (_, tx) => kept.push([textOf(tx), n])),
    ],
  });
  const app = await startApp(version(-1));
  for (let n = 0; n < 40; n++) {
    await Promise.all([
      addNote(app, String(n)),
      reloadSystem(app, { schema, features: [version(n)] }),
    ]);
  }
  await addNote(app, "40");
  await app.settle();
  for (const calls of [plain, kept]) {
    expect(calls.map(([text]) => text)).toEqual(numbers(41));
    expect(calls.at(-1)).toEqual(["40", 39]);
  }
});

test("a reload can add the first listeners", async () => {
  const seen = [];
  const app = await startApp({});
  await reloadSystem(app, { schema, features: [{ onTx: [into(seen), durable("d", into(seen))] }] });
  await addNote(app, "a");
  await app.settle();
  expect(seen).toEqual(["a", "a"]);
});

test("stopping lets a listener finish its backlog, and cuts off one that hangs", async () => {
  const seen = [];
  const slow = (_ctx, tx) => sleep(1).then(() => seen.push(textOf(tx)));
  const hung = () => new Promise(() => {});
  const app = await startApp({ onTx: [slow, hung] }, { SHUTDOWN_SECONDS: "1" });
  await Promise.all(numbers(5).map((text) => addNote(app, text)));
  await stopSystem(app);
  expect(seen).toEqual(numbers(5));
  expect(app.logged).toMatchObject([{ listener: "hung", msg: expect.stringContaining("Cut off") }]);
});

test("a removed durable listener is warned about, and can be forgotten", async () => {
  const start = await sharedDatabase();
  const old = await start({ onTx: [durable("search", () => {})] });
  await expect(forgetDurable(old, "search")).rejects.toMatchObject({ code: "E_DURABLE_IN_USE" });
  await stopSystem(old);
  const app = await start({});
  expect(app.logged[0].msg).toContain('forgetDurable(ctx, "search")');
  await expect(forgetDurable(app, "serch")).rejects.toThrow('Did you mean "search"?');
  await forgetDurable(app, "search");
  expect(await listDurables(app)).toEqual([]);
});

test("settle waits for listeners that set each other off", async () => {
  const echo = (limit) => (ctx, tx) =>
    textOf(tx).length < limit && submitTx(ctx, [op.put(note, { text: `${textOf(tx)}.` })]);
  await using app = await testSystem({ schema, features: [{ onTx: [durable("d", echo(5))] }] });
  await addNote(app, ".");
  await app.settle();
  expect(await app.db.select().from(note)).toHaveLength(5);
});
