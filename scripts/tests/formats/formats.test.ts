import { randomUUID } from "node:crypto";
import { globSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { gunzipSync } from "node:zlib";
import {
  asOf,
  history,
  lookup,
  op,
  startSystem,
  stopSystem,
  submitTx,
  useConfig,
  useDb,
  useListeners,
  useQueues,
} from "bothy";
import pg from "pg";
import { expect, onTestFinished, test, vi } from "vitest";
import { checkMigrations } from "../../../lib/cli/db/check.ts";
import { checkSqlite } from "../../../lib/db/engines/sqlite/backup.ts";
import { allowPacking } from "../../../lib/db/log/pack-gate.ts";
import { packSlice } from "../../../lib/db/log/pack-slice.ts";
import { write } from "../../../lib/db/store/sql.ts";
import { listTasks } from "../../../lib/jobs/tasks/task-list.ts";
import { createRouter } from "../../../lib/web/routing/router.ts";
import {
  env,
  formatsFolder,
  longCounts,
  longNote,
  sample,
  storedApp,
  thing,
  user,
} from "./app.fixture.ts";

const serverUrl = process.env.DATABASE_URL;
const engine = serverUrl ? "postgres" : "sqlite";
const stored = globSync(serverUrl ? "*/postgres.sql.gz" : "*/*.db.gz", { cwd: formatsFolder });

async function onServer(connectionString, sql) {
  const client = new pg.Client({ connectionString });
  await client.connect();
  await client.query(sql).finally(() => client.end());
}

async function restore(bytes) {
  if (serverUrl) {
    const name = `stored_${randomUUID().slice(0, 8)}`;
    await onServer(serverUrl, `create database ${name}`);
    const url = new URL(name, serverUrl).href;
    await onServer(url, String(bytes));
    return url;
  }
  const folder = mkdtempSync(join(tmpdir(), "bothy-stored-"));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  writeFileSync(join(folder, "app.db"), bytes);
  checkSqlite(join(folder, "app.db"));
  return join(folder, "app.db");
}

/** The packer itself would pass over documents as small as most of these. */
const packEveryRow = (sys) =>
  write(sys, async (writer) => {
    const seqs = (await writer.values("select seq from _bothy_log")).flat();
    await allowPacking(writer, Math.max(...seqs));
    await packSlice(writer, sys.store.database.engine.dialect, seqs);
    expect(await writer.values("select id from _bothy_bases")).not.toEqual([]);
  });

test("there are stored databases to open", () => expect(stored).not.toEqual([]));

const cases = [
  ...stored.map((file) => [file, "as it is"]),
  ...stored.filter((file) => file.startsWith("0.1.0")).map((file) => [file, "packed"]),
];

test.each(cases)("%s opens whole, and goes on working %s", async (file, how) => {
  const root = join(formatsFolder, dirname(file));
  const facts = JSON.parse(readFileSync(join(root, "facts.json"), "utf8"))[engine];
  const DATABASE_URL = await restore(gunzipSync(readFileSync(join(formatsFolder, file))));
  // A minute after it was stored, while its session and its link are good.
  vi.useFakeTimers({ toFake: ["Date"], now: facts.time + 60_000, shouldAdvanceTime: true });
  onTestFinished(() => vi.useRealTimers());
  const seen = [];
  const app = {
    root,
    schema: { user, thing },
    features: storedApp(seen).features,
    env: { ...env, DATABASE_URL },
  };
  const sys = await startSystem(app, [useConfig, useDb, useListeners, useQueues]);
  onTestFinished(() => stopSystem(sys));

  await checkMigrations(sys);
  if (how === "packed") await packEveryRow(sys);
  const whole = { ...sample, id: facts.thingId, ownerId: facts.userId };
  expect(await lookup(sys, thing, facts.thingId)).toStrictEqual({ ...whole, title: "second" });
  expect(await lookup(asOf(sys, facts.firstTx), thing, facts.thingId)).toStrictEqual({
    ...whole,
    title: "first",
  });
  if (facts.longThingId) {
    const versions = await history(sys, thing, facts.longThingId);
    const long = { ...whole, id: facts.longThingId, title: "long", note: longNote };
    expect(versions.map(({ doc }) => doc)).toStrictEqual(
      longCounts.map((count) => ({ ...long, count })),
    );
    const [, { txId, doc }] = versions;
    expect(await lookup(asOf(sys, txId), thing, facts.longThingId)).toStrictEqual(doc);
  }
  await expect
    .poll(() => new Set(seen))
    .toEqual(new Set([facts.unheardTx, { at: sample.nested.at }]));
  expect((await listTasks(sys))[0].lastRun.startedAt.getTime()).toBeLessThan(facts.time);

  const route = createRouter(sys);
  const headers = { cookie: facts.cookies.map((pair) => pair.join("=")).join("; ") };
  const get = (path) => route(new Request(new URL(path, env.BASE_URL), { headers }));
  expect(await (await get("/me")).json()).toEqual(["a@example.com", { theme: "dark" }]);
  expect((await get("/once")).status).toBe(429);
  await get(facts.link);
  expect(await lookup(sys, user, { email: "b@example.com" })).toBeDefined();

  await submitTx(sys, [op.delete(user, facts.userId)]);
  expect((await history(sys, thing, facts.thingId)).map(({ doc }) => doc?.title)).toEqual([
    "first",
    "second",
    undefined,
  ]);
});
