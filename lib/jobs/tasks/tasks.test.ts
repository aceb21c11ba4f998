import { setTimeout as sleep } from "node:timers/promises";
import { expect, test } from "vitest";
import { z } from "zod";
import { op, submitTx } from "../../db/index.ts";
import { stopSystem } from "../../system/lifecycle.ts";
import { testSystem } from "../../test/system.ts";
import { note, sharedDatabase, startApp } from "../jobs.fixture.ts";
import { durable } from "../listeners/durable.ts";
import { queue } from "../queues/queue.ts";
import { requestTask, runTask } from "./on-demand.ts";
import { listTasks } from "./task-list.ts";

const often = { everySeconds: 0.02 };
const seldom = { everySeconds: 86_400 };

test("a first run that throws is logged, a second that overruns is not overlapped, and later runs go on", async () => {
  const start = await sharedDatabase();
  let [runs, now, most] = [0, 0, 0];
  const run = async () => {
    if (++runs === 1) throw new Error("boom");
    most = Math.max(most, ++now);
    await sleep(runs === 2 ? 300 : 1);
    now--;
  };
  const feature = { tasks: [{ name: "t", schedule: often, run }] };
  const apps = [await start(feature), await start(feature)];
  await expect.poll(() => runs).toBeGreaterThan(4);
  expect(most).toBe(1);
  expect(apps.flatMap((app) => app.logged)).toMatchObject([
    { task: "t", err: { message: "boom" } },
  ]);
});

test("a schedule that counts from the present still comes due", async () => {
  let runs = 0;
  await startApp({
    tasks: [{ name: "t", schedule: () => [new Date(Date.now() + 20)], run: () => runs++ }],
  });
  await expect.poll(() => runs).toBeGreaterThan(2);
});

test("a schedule that yields something else is logged, and harms no other task", async () => {
  let runs = 0;
  const bad = { name: "bad", schedule: () => ["tomorrow"], run() {} };
  const app = await startApp({
    tasks: [bad, { name: "good", schedule: often, run: () => runs++ }],
  });
  await expect.poll(() => runs).toBeGreaterThan(1);
  await expect
    .poll(() => app.logged)
    .toMatchObject([{ msg: expect.stringContaining("bad"), err: { code: "E_SCHEDULE_INVALID" } }]);
  expect((await listTasks(app))[0].nextRun).toBeUndefined();
});

test("a web process runs no task, but can ask a worker to and see how it went", async () => {
  const start = await sharedDatabase();
  const gate = Promise.withResolvers();
  const roles = [];
  const feature = {
    tasks: [
      { name: "t", schedule: seldom, run: (ctx) => roles.push(ctx.config.ROLE) && gate.promise },
    ],
  };
  const web = await start(feature, { ROLE: "web" });
  await start(feature, { ROLE: "worker" });
  const [before] = await listTasks(web);
  expect(before).toMatchObject({
    name: "t",
    schedule: "every 86400 s",
    running: false,
    lastRun: undefined,
  });
  expect(before.nextRun.getTime()).toBeGreaterThan(Date.now() + 86_000_000);
  await requestTask(web, "t");
  await expect.poll(() => listTasks(web)).toMatchObject([{ running: true, requested: false }]);
  await expect(runTask(web, "t")).rejects.toMatchObject({ code: "E_TASK_RUNNING" });
  gate.reject(new Error("boom"));
  const lastRun = { finishedAt: expect.any(Date), error: "Error: boom" };
  await expect.poll(() => listTasks(web)).toMatchObject([{ running: false, lastRun }]);
  expect(roles).toEqual(["worker"]);
});

test("a test runs a task by name, and gets its error", async () => {
  let runs = 0;
  const run = () => ++runs === 2 && Promise.reject(new Error("boom"));
  await using app = await testSystem({
    features: [{ tasks: [{ name: "digest", schedule: often, run }] }],
  });
  await runTask(app, "digest");
  await expect(runTask(app, "digest")).rejects.toThrow("boom");
  await expect(runTask(app, "digset")).rejects.toThrow('Did you mean "digest"?');
  expect(runs).toBe(2);
  expect(await app.metrics.registry.metrics()).toContain(
    '_seconds_count{task="digest",outcome="failed"} 1',
  );
});

test("stopping waits for a run, and aborts the signal of one that outlasts the allowance", async () => {
  const signals = [];
  let ended = false;
  const gate = Promise.withResolvers();
  const waiting = (name, wait) => ({
    name,
    schedule: often,
    run: (_ctx, { signal }) => signals.push(signal) && wait(),
  });
  const ends = waiting("ends", () => gate.promise.then(() => sleep(10)).then(() => (ended = true)));
  const app = await startApp(
    { tasks: [ends, waiting("hangs", () => new Promise(() => {}))] },
    { SHUTDOWN_SECONDS: "0.3" },
  );
  await expect.poll(() => signals).toHaveLength(2);
  const stopped = stopSystem(app);
  gate.resolve();
  await stopped;
  expect(ended).toBe(true);
  expect(signals.filter((signal) => signal.reason.code === "E_CUT_OFF")).toHaveLength(1);
});

test("tasks, jobs and listeners see what earlier components added", async () => {
  const seen = {};
  const see = (who) => (ctx) => Object.assign(seen, { [who]: ctx.cache });
  const q = queue("q", { input: z.null(), run: see("job") });
  const tasks = [{ name: "t", schedule: often, run: see("task") }];
  const feature = { tasks, queues: [q], onTx: [see("plain"), durable("d", see("durable"))] };
  const app = await startApp(feature, {}, [(sys) => ({ ...sys, cache: "warm" })]);
  await submitTx(app, [op.put(note, { text: "a" }), op.enqueue(q, null)]);
  await expect
    .poll(() => seen)
    .toEqual({ job: "warm", task: "warm", plain: "warm", durable: "warm" });
});
