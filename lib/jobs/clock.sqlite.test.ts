import { setFlagsFromString } from "node:v8";
import { runInNewContext } from "node:vm";
import { afterEach, expect, test, vi } from "vitest";
import { reloadSystem } from "../start.ts";
import { stopSystem } from "../system/lifecycle.ts";
import { addNote, schema, sharedDatabase, writesOf } from "./jobs.fixture.ts";
import { durable } from "./listeners/durable.ts";
import { queue } from "./queues/queue.ts";

afterEach(() => vi.useRealTimers());

/** Processes on one database, under a clock that the test moves from timer to timer. */
async function at(time) {
  vi.useFakeTimers({ now: new Date(time), toFake: ["Date", "setTimeout", "clearTimeout"] });
  const startOn = await sharedDatabase();
  const apps = [];
  const runs = [];
  const quiet = async () => {
    for (const app of apps) await app.settlers.at(-1)();
  };
  const task = (parts) => ({
    name: "t",
    run: () => runs.push(new Date().toISOString().slice(5, 16)),
    ...parts,
  });
  async function start(parts) {
    apps.push(await startOn({ tasks: [task(parts)] }));
    await quiet();
    return apps.at(-1);
  }
  async function runUntil(end) {
    while (Date.now() < Date.parse(end)) {
      const limit = setTimeout(() => {}, Math.min(Date.parse(end) - Date.now(), 86_400_000));
      vi.advanceTimersToNextTimer();
      clearTimeout(limit);
      await quiet();
    }
  }
  return { runs, task, start, runUntil };
}

test.each([
  ["30 1 * * *", "2027-03-13", "2027-03-16", ["03-13T06:30", "03-14T06:30", "03-15T05:30"]],
  ["30 2 * * *", "2027-03-13", "2027-03-16", ["03-13T07:30", "03-14T07:00", "03-15T06:30"]],
  ["30 1 * * *", "2027-11-06", "2027-11-09", ["11-06T05:30", "11-07T05:30", "11-08T06:30"]],
  ["30 2 * * *", "2027-11-06", "2027-11-09", ["11-06T06:30", "11-07T07:30", "11-08T07:30"]],
  ["30 1,2 * * *", "2027-11-07", "2027-11-08", ["11-07T05:30", "11-07T07:30"]],
])(
  "%s in New York runs once a day from %s, across the change of clocks",
  async (schedule, from, to, expected) => {
    const { runs, start, runUntil } = await at(from);
    await start({ schedule, timeZone: "America/New_York" });
    await runUntil(to);
    expect(runs).toEqual(expected);
  },
);

test("a restart in the repeated hour does not repeat a daily task", async () => {
  const { runs, start, runUntil } = await at("2027-11-07T05:00Z");
  const daily = { schedule: "30 1 * * *", timeZone: "America/New_York" };
  await start(daily);
  await runUntil("2027-11-07T06:10Z");
  await start(daily);
  await runUntil("2027-11-07T08:00Z");
  expect(runs).toEqual(["11-07T05:30"]);
});

test("a task 31 days ahead runs once, on time, and nothing is written meanwhile", async () => {
  const { runs, start, runUntil } = await at("2027-01-01T00:00:17Z");
  const app = await start({ schedule: "0 0 1 * *" });
  const writes = await writesOf(app);
  await runUntil("2027-01-31T23:59:59Z");
  expect([runs, await writesOf(app)]).toEqual([[], writes]);
  await runUntil("2027-02-01T00:00:00Z");
  expect(runs).toEqual(["02-01T00:00"]);
  await runUntil("2027-02-01T02:00Z");
  expect(runs).toHaveLength(1);
});

test.each([
  ["a pattern", "*/10 * * * *"],
  ["an interval", { everySeconds: 600 }],
  ["a function of the last time", (after) => [new Date(after.getTime() + 600_000)]],
  [
    "a list of times",
    () => ["00:10", "00:20", "00:30"].map((time) => new Date(`2027-01-01T${time}Z`)),
  ],
])("two processes that started at different times run %s once a tick", async (_kind, schedule) => {
  const { runs, start, runUntil } = await at("2027-01-01");
  const first = await start({ schedule });
  await runUntil("2027-01-01T00:03Z");
  await start({ schedule });
  await runUntil("2027-01-01T00:25Z");
  await stopSystem(first);
  await runUntil("2027-01-01T00:35Z");
  expect(runs).toEqual(["01-01T00:10", "01-01T00:20", "01-01T00:30"]);
});

test.each([
  [true, ["01-04T12:00", "01-05T03:00"]],
  [false, ["01-05T03:00"]],
])("with catchUp %s, three missed ticks give these runs: %j", async (catchUp, expected) => {
  const { runs, start, runUntil } = await at("2027-01-01T12:00Z");
  const daily = { schedule: "0 3 * * *", catchUp };
  await stopSystem(await start(daily));
  vi.setSystemTime("2027-01-04T12:00Z");
  await stopSystem(await start(daily));
  await start(daily);
  await runUntil("2027-01-05T04:00Z");
  expect(runs).toEqual(expected);
});

test("restarts do not put an interval off", async () => {
  const { runs, start, runUntil } = await at("2027-01-01T00:07Z");
  for (const time of ["00:50", "01:30", "02:10"]) {
    const app = await start({ schedule: { everySeconds: 3600 } });
    await runUntil(`2027-01-01T${time}Z`);
    await stopSystem(app);
  }
  expect(runs).toEqual(["01-01T01:07", "01-01T02:07"]);
});

test.each([
  [
    "forward gives one late run",
    "2027-06-01T17:10Z",
    "2027-06-01T18:05Z",
    ["06-01T17:11", "06-01T18:00"],
  ],
  ["back a little repeats no tick", "2027-06-01T11:50Z", "2027-06-01T13:05Z", ["06-01T13:00"]],
  [
    "back a year does not stall the task",
    "2026-06-01T12:30Z",
    "2026-06-01T14:05Z",
    ["06-01T13:00", "06-01T14:00"],
  ],
])("setting the clock %s", async (_what, setTo, end, expected) => {
  const { runs, start, runUntil } = await at("2027-06-01T11:55Z");
  await start({ schedule: "0 * * * *" });
  await runUntil("2027-06-01T12:05Z");
  vi.setSystemTime(setTo);
  await runUntil(end);
  expect(runs).toEqual(["06-01T12:00", ...expected]);
});

test("a changed schedule starts at the reload, and a tick that is due during one is kept", async () => {
  const { runs, task, start, runUntil } = await at("2027-01-01T00:05Z");
  const app = await start({ schedule: "0 * * * *" });
  const reload = () =>
    reloadSystem(app, { schema, features: [{ tasks: [task({ schedule: "*/20 * * * *" })] }] });
  await runUntil("2027-01-01T00:30Z");
  await reload();
  await runUntil("2027-01-01T00:39Z");
  vi.setSystemTime("2027-01-01T00:40Z");
  await reload();
  await app.settle();
  await runUntil("2027-01-01T00:59Z");
  expect(runs).toEqual(["01-01T00:40"]);
});

test("200 reloads leave one scheduler, with the newest code, and keep no old code alive", async () => {
  const { start, runUntil } = await at("2027-01-01");
  const app = await start({ schedule: "* * * * *" });
  const [ticks, versions] = [[], []];
  async function reload(n) {
    const run = () => ticks.push(n);
    const idle = () => run;
    versions.push(new WeakRef(run));
    const tasks = [{ name: "t", schedule: "* * * * *", run }];
    const queues = [queue("q", { run: idle })];
    await reloadSystem(app, {
      schema,
      features: [{ tasks, queues, onTx: [idle, durable("d", idle)] }],
    });
    await app.settle();
  }
  await reload(0);
  await addNote(app, "wakes the listeners");
  await app.settle();
  const timers = vi.getTimerCount();
  for (let n = 1; n <= 200; n++) await reload(n);
  expect(vi.getTimerCount()).toBeLessThanOrEqual(timers);
  await runUntil("2027-01-01T00:02:30Z");
  expect(ticks).toEqual([200, 200]);
  setFlagsFromString("--expose-gc");
  runInNewContext("gc")();
  expect(versions.filter((version) => version.deref()).length).toBeLessThan(5);
});
