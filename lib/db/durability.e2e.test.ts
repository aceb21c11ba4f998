import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, readdirSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { connect, createServer } from "node:net";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";
import { createInterface } from "node:readline";
import Sqlite from "better-sqlite3";
import pg from "pg";
import { build } from "rolldown";
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { startPostgres } from "../../scripts/tests/postgres/server.ts";
import { soak } from "../../scripts/tests/soak/soak.ts";
import { failure, project } from "./db.fixture.ts";
import { backupSqlite, checkSqlite } from "./engines/sqlite/backup.ts";
import { sweepAll } from "./files/sweep.ts";
import { lookup, op, openFile, submitTx, transact } from "./index.ts";
import { followLog, readLog } from "./log/log.ts";
import { counter, entry, paper } from "./process.fixture.ts";
import { publish, subscribeToBus } from "./store/bus.ts";
import { acquireLease } from "./store/lease.ts";

const schema = { entry, counter, paper };
const scratch = mkdtempSync(join(tmpdir(), "bothy-durability-"));
const servers = {};

beforeAll(async () => {
  servers.postgres = await startPostgres();
  // Bundled, because it starts many times.
  symlinkSync(resolve("node_modules"), join(scratch, "node_modules"));
  const output = { dir: scratch, entryFileNames: "app.mjs", codeSplitting: false };
  await build({
    input: "lib/db/process.fixture.ts",
    platform: "node",
    external: ["better-sqlite3", "pg"],
    output,
  });
});

afterAll(async () => {
  await servers.postgres.stop();
  rmSync(scratch, { recursive: true });
});

async function otherProcess(url, settings = {}) {
  const env = { APP_ENV: "test", DATABASE_URL: url, ...settings };
  const child = spawn(process.execPath, [join(scratch, "app.mjs")], {
    env,
    stdio: ["pipe", "pipe", "inherit"],
  });
  onTestFinished(() => void child.kill("SIGKILL"));
  const lines = createInterface(child.stdout)[Symbol.asyncIterator]();
  expect((await lines.next()).value).toBe("ready");
  async function ask(command) {
    child.stdin.write(`${command}\n`);
    return (await lines.next()).value;
  }
  return { child, ask, lines };
}

/**
 * Every acknowledged pair is there, every pair is whole, and replaying the log gives the tables.
 */
async function expectSound(ctx, acknowledged) {
  const entries = await ctx.db.select().from(entry);
  const pairs = Map.groupBy(entries, ({ pair }) => pair);
  expect(acknowledged.filter((pair) => !pairs.has(pair))).toEqual([]);
  expect([...pairs.values()].filter((halves) => halves.length !== 2)).toEqual([]);
  expect((await lookup(ctx, counter, "pairs")).value).toBe(pairs.size);

  const log = await readLog(ctx, 0, 10_000_000);
  expect(log.map(({ changes }) => changes[1].after.value)).toEqual(
    Array.from(pairs, (_, index) => index + 1),
  );
  const logged = log.flatMap(({ changes }) => [changes[0].after, changes[2].after]);
  const byId = (a, b) => (a.id < b.id ? -1 : 1);
  expect(logged.sort(byId)).toEqual(entries.sort(byId));
}

describe.each(["sqlite", "postgres"])("%s", (engine) => {
  const database = () => project(servers[engine]?.url ?? "");

  test("50 kills among writes, jobs and migrations lose nothing that was acknowledged", async () => {
    const postgresUrl = servers[engine]?.url;
    const summary = await soak({ postgresUrl, kills: 50, killsPerRelease: 4, seed: "ci" });
    expect(summary.committed).toBeGreaterThan(0);
    expect(summary.migrations).toBeGreaterThan(3);
  });

  test("after kills, every document's file is whole, and a sweep leaves no other", async () => {
    const { url, root, start } = await database();
    const settings = { FILES_URL: join(root, "files") };
    const acknowledged = [];
    for (let kill = 0; kill < 6; kill++) {
      const { child, ask, lines } = await otherProcess(url, settings);
      acknowledged.push(await ask("files"));
      setTimeout(() => child.kill("SIGKILL"), 20 + kill * 17);
      for await (const id of lines) acknowledged.push(id);
    }

    const ctx = await start(schema, settings);
    await sweepAll(ctx, Date.now() + 2 * 86_400_000);
    const papers = await ctx.db.select().from(paper);
    expect(papers.map(({ id }) => id)).toEqual(expect.arrayContaining(acknowledged));
    for (const { scan } of papers) {
      expect(await new Response(await openFile(ctx, scan)).text()).toBe(scan.name.repeat(10_000));
    }
    const left = readdirSync(settings.FILES_URL, { recursive: true, withFileTypes: true });
    const names = left.filter((one) => one.isFile()).map(({ name }) => name);
    expect(names.sort()).toEqual(papers.map(({ scan }) => scan.id).sort());
  });

  test("two processes that each read and increment 200 times make 400", async () => {
    const { url, start } = await database();
    const processes = await Promise.all([otherProcess(url), otherProcess(url)]);
    expect(await Promise.all(processes.map(({ ask }) => ask("increment")))).toEqual([
      "done",
      "done",
    ]);
    expect((await lookup(await start(schema), counter, "n")).value).toBe(400);
  });

  test("a lease passes on when its holder is killed", async () => {
    const { url, start } = await database();
    const [ctx, holder] = [await start(schema), await otherProcess(url)];
    expect(await holder.ask("lease")).toBe("true");
    expect(await acquireLease(ctx, "job")).toBeUndefined();
    holder.child.kill("SIGKILL");
    await expect.poll(() => acquireLease(ctx, "job", { seconds: 2 })).toBeDefined();
  });

  test("a lease passes on when its holder blocks its event loop, and the holder learns so", async () => {
    const { url, start } = await database();
    const [ctx, holder] = [await start(schema), await otherProcess(url)];
    expect(await holder.ask("lease")).toBe("true");
    const lost = holder.ask("block");
    await expect.poll(() => acquireLease(ctx, "job", { seconds: 2 })).toBeDefined();
    writeFileSync(join(scratch, `app.mjs.${holder.child.pid}.unblock`), "");
    expect(await lost).toBe("lost");
  });

  test("a write by another program is logged and heard", async () => {
    const { url, start } = await database();
    const heard = [];
    await followLog(await start(schema), (tx) => heard.push(tx));
    const insert = "insert into counter values ('by hand', 7)";
    if (engine === "sqlite") new Sqlite(url).exec(insert).close();
    else {
      const pool = new pg.Pool({ connectionString: url });
      await pool.query(insert).finally(() => pool.end());
    }
    await expect
      .poll(() => heard)
      .toMatchObject([{ actor: undefined, changes: [{ after: { id: "by hand", value: 7 } }] }]);
    expect(Math.abs(heard[0].time - Date.now())).toBeLessThan(60_000);
  });
});

test("a disk that fills gives errors, spares the neighbours, and needs no restart", async () => {
  const { url, start } = await project("");
  const { child, ask, lines } = await otherProcess(url);
  const limitFiles = (bytes) =>
    execFileSync("prlimit", ["--pid", String(child.pid), `--fsize=${bytes}:`]);
  limitFiles(2_000_000);
  const replies = [
    await ask("write 10\nwrite 1000000\nwrite 10"),
    (await lines.next()).value,
    (await lines.next()).value,
  ];
  expect(replies.map((reply) => reply === "E_DB_FULL")).toEqual([false, true, false]);
  limitFiles(1);
  expect(await ask("write 10")).toBe("E_DB_FULL");
  limitFiles("unlimited");
  await expectSound(await start(schema), [replies[0], replies[2], await ask("write 1000000")]);
});

test("a transaction that SQLite has rolled back by itself commits nothing more", async () => {
  const ctx = await (await project("")).start(schema);
  const put = (on, size) => submitTx(on, [op.put(entry, { pair: "", text: "x".repeat(size) })]);
  await ctx.db.run("pragma max_page_count = 200");
  expect((await failure(put(ctx, 1_000_000))).code).toBe("E_DB_FULL");
  const carryOn = async (tx) => {
    await put(tx, 1);
    await failure(tx.db.run("insert or rollback into counter values ('a', 1), ('a', 2)"));
    await put(tx, 1);
  };
  expect((await failure(transact(ctx, carryOn))).code).toBe("E_TX_ENDED");
  expect(await ctx.db.$count(entry)).toBe(0);
});

test("a backup taken under load is sound, and a damaged one is refused", async () => {
  const [source, target] = [await project(""), await project("")];
  const acknowledged = await (await otherProcess(source.url)).ask("flood");
  backupSqlite(source.url, target.url);
  const damaged = join(target.root, "damaged.db");
  backupSqlite(target.url, damaged);
  execFileSync("truncate", ["--size=-5000", damaged]);
  expect(() => checkSqlite(damaged)).toThrow("is not a sound database");
  await expectSound(await target.start(schema), [acknowledged]);
});

test("when Postgres goes away there are errors, and then the app recovers by itself", async () => {
  const { start } = await project(servers.postgres.url);
  const [ctx, other] = [await start(schema), await start(schema)];
  const heard = [];
  await followLog(other, (tx) => heard.push(tx.changes[0].after.value));
  const bump = (on = ctx) => submitTx(on, [op.merge(counter, "n", { value: op.add(1) })]);
  await bump();
  const cutOff = transact(ctx, (tx) => bump(tx).then(servers.postgres.halt));
  for (const attempt of [() => cutOff, bump, () => lookup(ctx, counter, "n")]) {
    expect(await failure(attempt())).toMatchObject({ code: "E_DB_UNAVAILABLE", status: 503 });
  }
  await servers.postgres.resume();
  await bump();
  await expect.poll(() => heard).toEqual([1, 2]);
});

test("changes and messages arrive through a pooler that swallows notifications", async () => {
  const { url, start } = await project(servers.postgres.url);
  const target = new URL(url);
  let swallowed = 0;
  const pooler = createServer((client) => {
    const server = connect(Number(new URL(url).port), "127.0.0.1");
    for (const socket of [client, server]) socket.on("error", () => {});
    client.pipe(server).on("close", () => client.end());
    server.on("data", (chunk) =>
      chunk.toString("latin1", 0, 1) === "A" ? swallowed++ : client.write(chunk),
    );
  }).listen(0, "127.0.0.1");
  await once(pooler, "listening");
  target.port = pooler.address().port;
  const [writer, reader] = [
    await start(schema),
    await start(schema, { DATABASE_URL: target.href }),
  ];
  pooler.unref();
  const heard = new Set();
  await followLog(reader, (tx) => heard.add(tx.changes[0].id));
  await subscribeToBus(reader, "news", (payload) => heard.add(payload));
  await expect.poll(() => publish(writer, "other", 0).then(() => swallowed)).toBeGreaterThan(0);
  await submitTx(writer, [op.put(counter, { id: "change", value: 1 })]);
  await publish(writer, "news", "message");
  await expect.poll(() => heard).toEqual(new Set(["change", "message"]));
});
