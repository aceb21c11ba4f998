import { setTimeout as sleep } from "node:timers/promises";
import Sqlite from "better-sqlite3";
import pg from "pg";
import { describe, test } from "vitest";
import { startProxy } from "../../scripts/tests/postgres/proxy.ts";
import { onPostgres } from "../db/db.fixture.ts";
import { op, submitTx, transact } from "../db/index.ts";
import { acquireLease } from "../db/store/lease.ts";
import { openScope } from "../db/store/scope.ts";
import { execute, query, write } from "../db/store/sql.ts";
import { note, sharedDatabase } from "./jobs.fixture.ts";
import { durable } from "./listeners/durable.ts";
import { listJobs } from "./queues/job-list.ts";
import { queue } from "./queues/queue.ts";
import { requestTask, runTask } from "./tasks/on-demand.ts";
import { listTasks } from "./tasks/task-list.ts";

// These mostly sleep, so they run side by side. A busy machine only makes their waits longer.

const settings = { TAKEOVER_SECONDS: "1.5" };
/** Long enough for a hold to run out, and then be watched and taken. */
const longMs = 2500;
const kinds = ["job", "listener", "task"];
const times = (count, make) => Array.from({ length: count }, make);

/** A job, a task and a durable listener, each of which runs until `end`. */
function endlessWork(onTestFinished) {
  const gate = Promise.withResolvers();
  const [started, signals] = [[], []];
  onTestFinished(() => gate.resolve());
  function run(kind, signal) {
    started.push(kind);
    if (signal) signals.push(signal);
    return gate.promise;
  }
  const q = queue("q", { concurrency: 1, run: (_ctx, _input, job) => run("job", job.signal) });
  const schedule = { everySeconds: 0.2 };
  const feature = {
    queues: [q],
    tasks: [{ name: "t", schedule, run: (_ctx, { signal }) => run("task", signal) }],
    onTx: [durable("d", () => run("listener"))],
  };
  return {
    q,
    feature,
    end: gate.resolve,
    started: () => started.toSorted(),
    aborted: () => signals.map((signal) => signal.aborted),
  };
}

/** A holder that is running all three, and a rival that would. Each has its own network. */
async function holderAndRival({ onTestFinished, expect }) {
  const networks = [];
  onTestFinished(() => {
    for (const network of networks) network?.close();
  });
  const start = await sharedDatabase(onTestFinished);
  const web = await start({}, { ROLE: "web" });
  const url = web.config.DATABASE_URL;

  async function worker() {
    const network = onPostgres ? await startProxy(url) : undefined;
    networks.push(network);
    const work = endlessWork(onTestFinished);
    const ctx = await start(work.feature, { ...settings, DATABASE_URL: network?.url ?? url });
    return { ...work, ctx, network };
  }
  const holder = await worker();
  await submitTx(web, [op.put(note, { id: noteId, text: "a" }), op.enqueue(holder.q)]);
  await expect.poll(holder.started).toEqual(kinds);
  return { web, url, holder, rival: await worker() };
}

const noteId = crypto.randomUUID();
const editNote = (ctx) => submitTx(ctx, [op.update(note, noteId, { text: crypto.randomUUID() })]);
const slowEdit = (ctx, ms) => transact(ctx, (tx) => editNote(tx).then(() => sleep(ms)));

/** On Postgres, the holder's write waits for the row, and its renewals wait behind that write. */
async function editBehindSlowEdit(slow, holder) {
  const locked = Promise.withResolvers();
  const editing = transact(slow, (tx) =>
    editNote(tx)
      .then(locked.resolve)
      .then(() => sleep(longMs)),
  );
  await locked.promise;
  await Promise.all([editing, editNote(holder)]);
}

async function lockAsAnotherProgram(url) {
  if (onPostgres) {
    const client = new pg.Client(url);
    await client.connect();
    await client.query(`begin; lock table _bothy_leases, _bothy_jobs in access exclusive mode;
      select pg_sleep(${longMs / 1000}); commit`);
    await client.end();
  } else {
    const db = new Sqlite(url).exec("begin immediate");
    await sleep(longMs);
    db.exec("commit").close();
  }
}

const waits = {
  "a long transact of its own": ({ holder }) => editBehindSlowEdit(holder.ctx, holder.ctx),
  "a long transact of the rival": ({ holder, rival }) => editBehindSlowEdit(rival.ctx, holder.ctx),
  "an exclusive transaction": ({ rival }) =>
    openScope(rival.ctx.store, { exclusive: true }, () => sleep(longMs)),
  "a migration, behind which reads wait too": async ({ web, holder }) => {
    const tx = await web.store.database.engine.begin("schema");
    await tx.script("alter table note add column more text");
    const reads = times(12, async () => holder.ctx.db.select().from(note));
    await sleep(longMs);
    await tx.commit();
    await Promise.all(reads);
  },
  "another program's lock": ({ url }) => lockAsAnotherProgram(url),
  "more transacts than it has connections": ({ holder }) =>
    Promise.all(
      times(11, (_, n) => transact(holder.ctx, () => sleep(onPostgres && n < 10 ? longMs : 250))),
    ),
  "a long line of its own writes": ({ holder }) =>
    Promise.all(times(500, () => write(holder.ctx, () => sleep(longMs / 500)))),
  "one exclusive transaction after another": ({ rival }) =>
    Promise.all(times(4, () => openScope(rival.ctx.store, { exclusive: true }, () => sleep(900)))),
  ...(onPostgres && {
    "a database that is down, and that the rival finds again first": async ({ holder, rival }) => {
      for (const { network } of [holder, rival]) network.cut();
      await sleep(longMs);
      rival.network.mend();
      await sleep(200);
      holder.network.mend();
    },
  }),
};

describe.concurrent("a holder", () => {
  test.for(Object.keys(waits))("keeps its work through %s", async (name, context) => {
    const { expect } = context;
    const all = await holderAndRival(context);
    const { web, holder, rival } = all;
    await waits[name](all);
    await sleep(1000);
    expect(holder.aborted()).toEqual([false, false]);
    expect([holder.started(), rival.started()]).toEqual([kinds, []]);
    holder.end();
    await expect
      .poll(async () => (await listJobs(web, { state: "done" })).jobs)
      .toMatchObject([{ attempts: 1 }]);
  });

  test("is shown as running while it waits, and keeps work that ends meanwhile", async (context) => {
    const { expect } = context;
    const { web, holder, rival } = await holderAndRival(context);
    rival.end();
    await openScope(web.store, { exclusive: true }, async () => {
      await sleep(1600);
      expect(await listTasks(rival.ctx)).toMatchObject([{ running: true }]);
      holder.end();
      await sleep(longMs);
    });
    await expect
      .poll(async () => (await listJobs(web, { state: "done" })).jobs)
      .toMatchObject([{ attempts: 1 }]);
    await expect
      .poll(() => query(web, "select 1 from _bothy_positions where tx > 0"))
      .toHaveLength(1);
    expect(rival.started().filter((kind) => kind !== "task")).toEqual([]);
  });

  test("learns that it was taken over, even while its writes wait", async (context) => {
    const { web, holder } = await holderAndRival(context);
    const stuck = Promise.withResolvers();
    context.onTestFinished(() => stuck.resolve());
    const hourAhead = Date.now() + 3_600_000;
    await transact(web, async (tx) => {
      await execute(
        tx,
        "update _bothy_leases set holder = 'x', expires_at = ? where holder <> ''",
        [hourAhead],
      );
      await execute(tx, "update _bothy_jobs set worker = 'x', state_at = ?", [hourAhead]);
    });
    void write(holder.ctx, () => stuck.promise);
    await context.expect.poll(holder.aborted).toEqual([true, true]);
  });

  test("that is dead is taken over while long transactions follow each other", async (context) => {
    const { expect, onTestFinished } = context;
    const start = await sharedDatabase(onTestFinished);
    const work = endlessWork(onTestFinished);
    const web = await start(work.feature, { ROLE: "web" });
    await submitTx(web, [op.put(note, { id: noteId, text: "a" }), op.enqueue(work.q)]);
    const expiresAt = Date.now() + 1500;
    await execute(web, "update _bothy_jobs set state = 'running', worker = 'a', state_at = ?", [
      expiresAt,
    ]);
    await execute(
      web,
      "insert into _bothy_leases values ('task:t', 'b', ?), ('listener:d', 'c', ?)",
      [expiresAt, expiresAt],
    );

    const rival = await start(work.feature, settings);
    let firstStartAt = Number.POSITIVE_INFINITY;
    while (work.started().length < kinds.length) {
      await Promise.all([slowEdit(rival, 200), editNote(rival)]);
      if (work.started().length > 0) firstStartAt = Math.min(firstStartAt, Date.now());
    }
    expect(work.started()).toEqual(kinds);
    expect(firstStartAt).toBeGreaterThanOrEqual(expiresAt);
  });

  test("that died long ago does not stop runTask", async ({ expect, onTestFinished }) => {
    let runs = 0;
    const tasks = [{ name: "t", schedule: "@daily", run: () => runs++ }];
    const start = await sharedDatabase(onTestFinished);
    const web = await start({ tasks }, { ...settings, ROLE: "web" });
    await execute(web, "insert into _bothy_leases values ('task:t', 'dead', 1)");
    await runTask(web, "t");
    expect(runs).toBe(1);
  });

  test("with no heartbeat, as in an older release, gets its chance to renew", async (context) => {
    const { expect, onTestFinished } = context;
    const start = await sharedDatabase(onTestFinished);
    const work = endlessWork(onTestFinished);
    const old = await start({}, { ROLE: "web" });
    await submitTx(old, [op.enqueue(work.q)]);
    await execute(old, "insert into _bothy_leases values ('task:t', 'old', 0)");
    const renew = (ms) =>
      write(old, async (writer) => {
        const until = [Date.now() + ms];
        await writer.run("update _bothy_leases set expires_at = ? where holder = 'old'", until);
        await writer.run("update _bothy_jobs set state_at = ? where worker = 'old'", until);
      });
    await execute(old, "update _bothy_jobs set state = 'running', worker = 'old'");
    await renew(1500);
    const rival = await start(work.feature, settings);

    await openScope(rival.store, { exclusive: true }, () => sleep(longMs));
    await sleep(100);
    await renew(60_000);
    await sleep(1000);
    expect(work.started()).toEqual([]);
  });
});

describe.runIf(onPostgres).concurrent("a holder on a bad network", () => {
  test("is taken over when it alone is cut off, and learns so when it is back", async (context) => {
    const { expect } = context;
    const { holder, rival } = await holderAndRival(context);
    holder.network.cut();
    await expect.poll(rival.started).toEqual(kinds);
    holder.network.mend();
    await expect.poll(holder.aborted).toEqual([true, true]);
    holder.end();
    await sleep(500);
    expect(await listTasks(rival.ctx)).toMatchObject([{ running: true }]);
    expect(rival.aborted()).toEqual([false, false]);
  });

  test("records the end of a task's run when the database is back", async (context) => {
    const { expect, onTestFinished } = context;
    const { network, ctx } = await workerBehindProxy(onTestFinished, (network) => ({
      tasks: [{ name: "t", schedule: "@yearly", run: network.cut }],
    }));
    await requestTask(ctx, "t");
    await expect.poll(() => ctx.logged.some(({ level }) => level === 50)).toBe(true);
    network.mend();
    await expect
      .poll(() => listTasks(ctx))
      .toMatchObject([{ lastRun: { finishedAt: expect.any(Date), error: undefined } }]);
  });

  test("runs a job that it claimed in a commit whose answer was lost", async (context) => {
    const attempts = [];
    const q = queue("q", { run: (_ctx, _input, { attempt }) => attempts.push(attempt) });
    const { network, ctx } = await workerBehindProxy(context.onTestFinished, () => ({
      queues: [q],
    }));
    network.loseAnswerAfter("set state = 'running'");
    await submitTx(ctx, [op.enqueue(q)]);
    await context.expect.poll(() => attempts).toEqual([1]);
    context.expect(ctx.logged).toMatchObject([{ err: { code: "E_DB_UNAVAILABLE" } }]);
  });
});

async function workerBehindProxy(onTestFinished, featureOn) {
  let network;
  onTestFinished(() => network?.close());
  const start = await sharedDatabase(onTestFinished);
  network = await startProxy((await start({}, { ROLE: "web" })).config.DATABASE_URL);
  return { network, ctx: await start(featureOn(network), { DATABASE_URL: network.url }) };
}

test("one transact straight after another leaves time for heartbeats", async (context) => {
  const app = await (await sharedDatabase())({});
  let hasTimerFired = false;
  setTimeout(() => {
    hasTimerFired = true;
  });
  for (let n = 0; n < 20_000 && !hasTimerFired; n++) await transact(app, () => {});
  context.expect(hasTimerFired).toBe(true);
});

test.skipIf(onPostgres)(
  "a run of statements, in which no timer fires, still sends heartbeats",
  async ({ expect, onTestFinished }) => {
    const ctx = await (await sharedDatabase(onTestFinished))({});
    await acquireLease(ctx, "busy", { seconds: 0.3 });
    const end = Date.now() + 600;
    while (Date.now() < end) await query(ctx, "select 1");
    const lastStatementAt = Date.now();
    const [{ holder }] = await query(ctx, "select holder from _bothy_leases");
    expect(await ctx.store.database.engine.heartbeats.read(holder)).toBeGreaterThan(
      lastStatementAt,
    );
  },
);

test("the watch on a silent holder does not hold up a caller that is stopping", async ({
  expect,
  onTestFinished,
}) => {
  const ctx = await (await sharedDatabase(onTestFinished))({});
  await execute(ctx, "insert into _bothy_leases values ('left', 'gone', 0)");
  const lease = await acquireLease(ctx, "left", { seconds: 60, signal: AbortSignal.timeout(50) });
  expect(lease).toBeUndefined();
});
