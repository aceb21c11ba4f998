import { setTimeout as sleep } from "node:timers/promises";
import { expect, onTestFinished, test, vi } from "vitest";
import { z } from "zod";
import { op, submitTx, transact } from "../../db/index.ts";
import { execute } from "../../db/store/sql.ts";
import { reloadSystem } from "../../start.ts";
import { stopSystem } from "../../system/lifecycle.ts";
import { testSystem } from "../../test/system.ts";
import { note, schema, sharedDatabase, startApp, writesOf } from "../jobs.fixture.ts";
import { listJobs, listQueues } from "./job-list.ts";
import { pruneJobs } from "./prune-jobs.ts";
import { queue } from "./queue.ts";
import { retryJob } from "./retry-job.ts";

function recording(options = {}, name = "q") {
  const seen = [];
  return [
    queue(name, { input: z.any(), run: (_ctx, input) => seen.push(input), ...options }),
    seen,
  ];
}
const enqueue = async (ctx, q, input, options) =>
  (await submitTx(ctx, [op.enqueue(q, input, options)])).docs[0];
const jobsIn = async (ctx, state) => (await listJobs(ctx, { state })).jobs;
const upTo = (count) => Array.from({ length: count }, (_, n) => n);
const aborted = (signal) => new Promise((resolve) => signal.addEventListener("abort", resolve));

function freezeDate() {
  vi.useFakeTimers({ toFake: ["Date"] });
  onTestFinished(() => vi.useRealTimers());
  return (seconds) => vi.setSystemTime(Date.now() + seconds * 1000);
}

test("a job commits or rolls back with its transaction", async () => {
  const [q, seen] = recording();
  const app = await startApp({ queues: [q] });
  await expect(
    submitTx(app, [op.enqueue(q, "bad op"), op.put(note, { text: 1 })]),
  ).rejects.toThrow();
  await expect(
    transact(app, (tx) => enqueue(tx, q, "undone").then(() => Promise.reject(new Error()))),
  ).rejects.toThrow();
  await transact(app, (tx) => enqueue(tx, q, "kept"));
  await expect.poll(() => seen).toEqual(["kept"]);
});

test("an input arrives as its schema parses it", async () => {
  const input = z.object({
    at: z.date(),
    tags: z.set(z.bigint()),
    n: z.int().default(7),
    text: z.string(),
  });
  const [q, seen] = recording({ input });
  const [lengths, measured] = recording(
    { input: z.string().transform((text) => text.length) },
    "lengths",
  );
  const [bare, nothing] = recording({ input: undefined }, "bare");
  const app = await startApp({ queues: [q, lengths, bare] });
  const value = { at: new Date(123), tags: new Set([2n ** 70n]), text: "\0 ?' 😀" };
  await submitTx(app, [
    op.enqueue(q, { ...value, password: "x" }),
    op.enqueue(lengths, "four"),
    op.enqueue(bare),
  ]);
  await app.settle();
  expect([seen, measured, nothing]).toEqual([[{ ...value, n: 7 }], [4], [undefined]]);
  expect((await listJobs(app, { state: "done", queue: "q" })).jobs[0].input).not.toHaveProperty(
    "password",
  );
});

test.each([
  [{ email: "x" }, {}, "E_JOB_INVALID", /"q": email: /],
  [{ extra: new URL("https://example.com") }, {}, "E_JOB_INVALID", /URL cannot be stored/],
  [{ extra: "x".repeat(2 ** 20) }, {}, "E_JOB_TOO_LARGE", /over 1 MiB/],
  [{}, { prority: 1 }, "E_JOB_INVALID", /Did you mean "priority"/],
  [{}, { delaySeconds: Number.NaN }, "E_JOB_INVALID", /delaySeconds/],
  [{}, { delaySeconds: 1, runAt: new Date() }, "E_JOB_INVALID", /not both/],
  [{}, { key: "a\0" }, "E_JOB_INVALID", /key: /],
])("bad input or options write nothing (%#)", async (input, options, code, message) => {
  const [q] = recording({
    input: z.object({ email: z.email().optional(), extra: z.any().optional() }),
  });
  const app = await startApp({ queues: [q] }, { ROLE: "web" });
  const refused = submitTx(app, [op.put(note, { text: "a" }), op.enqueue(q, input, options)]);
  await expect(refused).rejects.toMatchObject({ code, message: expect.stringMatching(message) });
  expect([await app.db.select().from(note), await jobsIn(app, "ready")]).toEqual([[], []]);
});

test("due jobs run by priority and then in order, and a delayed one waits", async () => {
  const pass = freezeDate();
  const [q, seen] = recording({ concurrency: 1 });
  const app = await startApp({ queues: [q] });
  await submitTx(app, [
    op.enqueue(q, "in an hour", { delaySeconds: 3600, priority: 9 }),
    op.enqueue(q, "in 40 days", { runAt: new Date(Date.now() + 40 * 86_400_000) }),
    op.enqueue(q, "low", { priority: -1 }),
    op.enqueue(q, "first"),
    op.enqueue(q, "second"),
    op.enqueue(q, "high", { priority: 5 }),
  ]);
  pass(3599);
  await app.settle();
  expect(seen.splice(0)).toEqual(["high", "first", "second", "low"]);
  pass(1);
  await app.settle();
  expect(seen).toEqual(["in an hour"]);
});

test("a worker wakes by itself for a delayed job", async () => {
  const [q, seen] = recording();
  await enqueue(await startApp({ queues: [q] }), q, "a", { delaySeconds: 0.1 });
  await expect.poll(() => seen).toEqual(["a"]);
});

test("a key keeps out duplicates until its job has ended, across processes", async () => {
  const start = await sharedDatabase();
  const [q, seen] = recording();
  const webs = [
    await start({ queues: [q] }, { ROLE: "web" }),
    await start({ queues: [q] }, { ROLE: "web" }),
  ];
  const added = await Promise.all(upTo(10).map((n) => enqueue(webs[n % 2], q, "a", { key: "k" })));
  expect(added.filter(({ duplicate }) => !duplicate)).toHaveLength(1);
  expect(new Set(added.map(({ id }) => id)).size).toBe(1);
  const worker = await start({ queues: [q] });
  await worker.settle();
  await enqueue(worker, q, "b", { key: "k" });
  await worker.settle();
  expect(seen).toEqual(["a", "b"]);
});

test("two workers run each job once, and keep to one limit of concurrency together", async () => {
  const start = await sharedDatabase();
  const seen = [];
  let [now, most] = [0, 0];
  const run = async (_ctx, n) => {
    most = Math.max(most, ++now);
    await sleep(3);
    now--;
    seen.push(n);
  };
  const q = queue("q", { input: z.int(), run, concurrency: 3 });
  const apps = [await start({ queues: [q] }), await start({ queues: [q] })];
  await submitTx(
    apps[0],
    upTo(60).map((n) => op.enqueue(q, n)),
  );
  await expect.poll(() => seen.toSorted((a, b) => a - b)).toEqual(upTo(60));
  expect(most).toBe(3);
});

test("a job is retried with a doubling wait, then fails, and can be retried afresh", async () => {
  const pass = freezeDate();
  const attempts = [];
  let broken = true;
  const run = (_ctx, _input, job) => {
    attempts.push(job.attempt);
    if (broken) throw new Error("no\0 luck");
  };
  const q = queue("q", { run, retries: 2, backoffSeconds: 100 });
  const app = await startApp({ queues: [q] });
  const { id } = await enqueue(app, q);
  const counts = [];
  for (const seconds of [0, 99, 12, 199, 22, 10_000]) {
    pass(seconds);
    await app.settle();
    counts.push(attempts.length);
  }
  expect(counts).toEqual([1, 1, 2, 2, 3, 3]);
  expect(await jobsIn(app, "failed")).toMatchObject([{ id, attempts: 3, error: "Error: no luck" }]);
  expect(app.logged.map(({ level }) => level)).toEqual([40, 40, 50]);
  expect(await app.metrics.registry.metrics()).toContain('bothy_jobs{queue="q",state="failed"} 1');

  broken = false;
  await retryJob(app, id);
  await app.settle();
  expect(attempts).toEqual([1, 2, 3, 1]);
  await expect(retryJob(app, id)).rejects.toMatchObject({ code: "E_JOB_STATE" });
  await expect(retryJob(app, 999)).rejects.toMatchObject({ code: "E_JOB_UNKNOWN" });
});

test("a failed job is not retried beside another with its key", async () => {
  const q = queue("q", { run: () => Promise.reject(), retries: 0 });
  const app = await startApp({ queues: [q] });
  const { id } = await enqueue(app, q, undefined, { key: "k" });
  await app.settle();
  await enqueue(app, q, undefined, { key: "k", delaySeconds: 999 });
  await expect(retryJob(app, id)).rejects.toThrow("same key");
});

test("a timeout aborts the signal and fails the attempt, also where the job pays no heed", async () => {
  let signal: AbortSignal;
  const run = (_ctx, _input, job) => {
    signal = job.signal;
    return new Promise(() => {});
  };
  const q = queue("q", { run, timeoutSeconds: 0.02, retries: 0 });
  const app = await startApp({ queues: [q] });
  await enqueue(app, q);
  await app.settle();
  expect(signal.reason.code).toBe("E_JOB_TIMEOUT");
  expect(await jobsIn(app, "failed")).toMatchObject([
    { error: expect.stringContaining("E_JOB_TIMEOUT") },
  ]);
});

test("a long job keeps its claim", async () => {
  const gate = Promise.withResolvers();
  const q = queue("q", { run: () => gate.promise });
  const app = await startApp({ queues: [q] }, { TAKEOVER_SECONDS: "1" });
  await enqueue(app, q);
  const [{ time }] = await vi.waitUntil(
    () => jobsIn(app, "running").then((jobs) => jobs[0] && jobs),
    20_000,
  );
  await expect.poll(async () => (await jobsIn(app, "running"))[0].time > time).toBe(true);
  gate.resolve();
  await app.settle();
  expect(await jobsIn(app, "done")).toMatchObject([{ attempts: 1 }]);
});

test("a worker that lost its claim aborts the job and records nothing", async () => {
  let reason: Error;
  const q = queue("q", {
    run: (_ctx, _input, { signal }) => aborted(signal).then(() => (reason = signal.reason)),
  });
  const app = await startApp({ queues: [q] }, { TAKEOVER_SECONDS: "1" });
  await enqueue(app, q);
  await expect.poll(() => jobsIn(app, "running")).toHaveLength(1);
  await execute(app, "update _bothy_jobs set worker = 'another', state_at = ?", [
    Date.now() + 600_000,
  ]);
  await expect.poll(() => reason?.code).toBe("E_JOB_LOST");
  await app.settle();
  expect(await jobsIn(app, "running")).toHaveLength(1);
});

test("a dead worker's job is run again even with no retries, unless it has killed five", async () => {
  const start = await sharedDatabase();
  const [q, seen] = recording({ retries: 0 });
  const web = await start({ queues: [q] }, { ROLE: "web" });
  for (const attempts of [4, 5]) {
    const { id } = await enqueue(web, q, attempts);
    await execute(
      web,
      "update _bothy_jobs set state = 'running', worker = 'dead', attempts = ? where id = ?",
      [attempts, id],
    );
  }
  await (await start({ queues: [q] }, { TAKEOVER_SECONDS: "1" })).settle();
  expect(seen).toEqual([4]);
  expect(await jobsIn(web, "failed")).toMatchObject([
    { input: 5, error: expect.stringContaining("process ended") },
  ]);
});

test("stopping lets a running job end, starts no other, and hands back one that outlasts the allowance", async () => {
  const start = await sharedDatabase();
  const started = [];
  const gate = Promise.withResolvers();
  const run = (_ctx, input) =>
    started.push(input) && (input === "ends" ? gate.promise : new Promise(() => {}));
  const q = queue("q", { input: z.string(), run, concurrency: 2, retries: 0 });
  const app = await start({ queues: [q] }, { SHUTDOWN_SECONDS: "0.2" });
  await submitTx(
    app,
    ["ends", "hangs", "waits"].map((input) => op.enqueue(q, input)),
  );
  await expect.poll(() => started).toHaveLength(2);
  const stopped = stopSystem(app);
  gate.resolve();
  await stopped;
  expect(started).toEqual(["ends", "hangs"]);
  const [next, seen] = recording();
  await (await start({ queues: [next] })).settle();
  expect(seen.sort()).toEqual(["hangs", "waits"]);
});

test("a process leaves alone, and warns once about, a queue that it does not know", async () => {
  const start = await sharedDatabase();
  const [q, seen] = recording();
  const old = await start({ queues: [recording({}, "other")[0]] });
  await enqueue(old, q, "a");
  await enqueue(old, q, "b");
  await expect
    .poll(() => old.logged)
    .toMatchObject([{ msg: expect.stringContaining("lists the queue q") }]);
  await old.settle();
  expect((await listQueues(old))[1]).toMatchObject({
    name: "q",
    known: false,
    counts: { ready: 2 },
  });
  await (await start({ queues: [q] })).settle();
  expect(seen).toEqual(["a", "b"]);
});

test("reloads swap the code, also of a queue that comes and goes, and each job runs once", async () => {
  const seen = [];
  const version = (v) =>
    queue("q", { input: z.int(), run: (_ctx, n) => sleep(2).then(() => seen.push([n, v])) });
  const app = await startApp({ queues: [version(-1)] });
  for (const n of upTo(30)) {
    await reloadSystem(app, { schema, features: [{ queues: n % 7 === 3 ? [] : [version(n)] }] });
    await enqueue(app, version(n), n);
  }
  await app.settle();
  expect(seen.map(([n]) => n).sort((a, b) => a - b)).toEqual(upTo(30));
  expect(seen).toContainEqual([29, 29]);
});

test("an idle queue writes nothing", async () => {
  const [q] = recording();
  const app = await startApp({ queues: [q] }, { TAKEOVER_SECONDS: "1" });
  await submitTx(app, [op.enqueue(q, "now"), op.enqueue(q, "later", { delaySeconds: 999 })]);
  await app.settle();
  const writes = await writesOf(app);
  await sleep(400);
  await app.settle();
  expect(await writesOf(app)).toBe(writes);
});

test("done and failed jobs are pruned each after their own time, and no id comes back", async () => {
  const pass = freezeDate();
  const q = queue("q", {
    input: z.boolean(),
    run: (_ctx, ok) => ok || Promise.reject(),
    retries: 0,
  });
  const app = await startApp({ queues: [q] });
  await enqueue(app, q, true, { delaySeconds: 1e8 });
  const { docs } = await submitTx(app, [
    op.enqueue(q, false),
    op.enqueue(q, true),
    op.enqueue(q, true),
  ]);
  await app.settle();
  const left = [];
  for (const days of [0.9, 0.2, 28, 1]) {
    pass(days * 86_400);
    await pruneJobs(app);
    const [{ counts }] = await listQueues(app);
    left.push(`${counts.scheduled} scheduled, ${counts.done} done, ${counts.failed} failed`);
  }
  expect(left).toEqual([
    "1 scheduled, 2 done, 1 failed",
    "1 scheduled, 1 done, 1 failed",
    "1 scheduled, 1 done, 1 failed",
    "1 scheduled, 1 done, 0 failed",
  ]);
  expect((await enqueue(app, q, true)).id).toBeGreaterThan(docs[2].id);
});

test("pages of jobs cover each job once", async () => {
  const [q] = recording();
  await using app = await testSystem({ features: [{ queues: [q] }] });
  await submitTx(
    app,
    upTo(25).map((n) => op.enqueue(q, n)),
  );
  await app.settle();
  const inputs = [];
  let after = "not a cursor";
  while (after) {
    const page = await listJobs(app, { state: "done", after, limit: 10 });
    inputs.push(...page.jobs.map((job) => job.input));
    after = page.next;
  }
  expect(inputs).toEqual(upTo(25).reverse());
});
