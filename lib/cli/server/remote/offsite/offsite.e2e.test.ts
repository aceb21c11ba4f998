import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import {
  cpSync,
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  rmSync,
  writeFileSync,
} from "node:fs";
import { join } from "node:path";
import { erase } from "bothy";
import { afterAll, beforeAll, describe, expect, test, vi } from "vitest";
import { startGateway } from "../../../../../scripts/tests/s3/gateway.ts";
import { execute } from "../../../../db/store/sql.ts";
import { originalKey } from "../../../../storage/keys.ts";
import { newDatabase, note, sqlOn, startServer } from "../databases/databases.fixture.ts";
import { installCheapKey } from "./cheap-key.fixture.ts";
import { listCopies, originOf } from "./copies.ts";
import { newServer, password, watchRestic } from "./offsite.fixture.ts";
import { tryRepository } from "./on-deploy.ts";
import { pinsFolder } from "./pins.ts";
import { resticOf } from "./restic.ts";
import { runRound } from "./round.ts";

const { folder, real, env, restic } = watchRestic();
const printed = [vi.spyOn(console, "log"), vi.spyOn(console, "error")];
for (const spy of printed) spy.mockImplementation(() => {});
const output = (): string => printed.flatMap((spy) => spy.mock.calls).join("\n");

// Making a repository takes seconds, so most tests copy this one.
const empty = join(folder, "empty");
beforeAll(async () => {
  await restic(empty, "init");
  installCheapKey(empty, password, await restic(empty, "cat", "masterkey"));
});
afterAll(() => rmSync(folder, { recursive: true }));

/** A server with a repository of its own, whose weekly check is not due. */
async function serverAndRepository(context, settings = {}) {
  const repository = join(folder, context.task.id);
  cpSync(empty, repository, { recursive: true });
  const server = await newServer(context, { RESTIC_REPOSITORY: repository, ...settings });
  server.changeRecords({}, { check: { at: Date.now() } });
  const copyCount = (): number => readdirSync(join(repository, "snapshots")).length;
  return { server, repository, copyCount };
}

const commandsIn = (calls: string[]) => calls.map((call) => call.split(" ")[0]);

/** Starts a real restic that takes a lock and waits. Returns the function that kills it. */
async function holdLock(repository: string, ...command: string[]) {
  const child = spawn(real, ["--no-cache", "--repo", repository, ...command], { env });
  const hasLock = () => readdirSync(join(repository, "locks")).some((name) => name.length === 64);
  await vi.waitUntil(hasLock, { interval: 2, timeout: 60_000 });
  return () => child.kill("SIGKILL") && once(child, "exit");
}

describe.concurrent("off-site backups", () => {
  test("a copy that takes long stretches the interval, and rounds before then do nothing", async (context) => {
    const { server } = await serverAndRepository(context);
    server.before("backup", "sleep 15.1");
    const startedAt = Date.now();
    await server.round();
    const tookMs = Date.now() - startedAt;
    const { intervalMs } = server.report();
    expect(intervalMs).toBeGreaterThan(20 * 15_100);
    expect(intervalMs).toBeLessThan(20 * tookMs + 300_000);

    server.takeCalls();
    await server.add("one");
    expect(await runRound(server.site, { scheduled: true })).toBe(0);
    expect(server.takeCalls()).toEqual([]);
  });

  test("the first round makes the repository, copies and checks, and an idle app then asks nothing", async (context) => {
    const repository = join(folder, "new/shop");
    const server = await newServer(context, { RESTIC_REPOSITORY: repository });
    const paper = await server.add("one");
    writeFileSync(join(server.files, originalKey(`file_${paper.id.slice(-2)}`)), "unnamed");
    expect(await server.round()).toBe(0);
    const { copiedAt, check } = server.report();
    expect(check).toEqual({ at: expect.any(Number) });
    expect(readdirSync(join(server.site.home, "offsite"))).toEqual(["cache", "lock", "state.json"]);
    expect(server.takeCalls().join()).not.toContain(password);

    const listing = await restic(repository, "ls", "latest");
    expect(listing.match(/^\/copy\/.*|originals\/..\/.*/gm)?.sort()).toEqual([
      "/copy/database.db",
      "/copy/manifest.json",
      "/copy/prod.secret.env",
      originalKey(paper.id),
    ]);
    const leftByKill = join(server.site.home, "offsite/scratch");
    mkdirSync(leftByKill);
    expect(await server.round()).toBe(0);
    expect(existsSync(leftByKill)).toBe(false);
    expect(server.takeCalls()).toEqual([]);
    expect(server.report()).toMatchObject({ copiedAt, unchangedAt: expect.any(Number) });
  });

  test("a new server copies nothing until it is restored, and then thins out only its own copies", async (context) => {
    const { server: lost, repository, copyCount } = await serverAndRepository(context);
    await lost.add("one");
    await lost.round();
    const between = new Date().toISOString();
    await lost.add("two");
    await runRound(lost.site, {});

    const settings = { RESTIC_REPOSITORY: repository, OTHER_KEY: "only here" };
    const bare = await newServer(context, settings);
    await bare.add("on the bare server");
    bare.changeRecords({ thinnedAt: 0, prunedAt: 0 }, { check: { at: Date.now() } });
    expect(await bare.round()).toBe(1);
    expect(bare.report().failure.message).toContain("restore --at latest");
    expect(commandsIn(bare.takeCalls())).toEqual(["snapshots"]);

    await bare.restore(between);
    expect(await bare.papers()).toEqual(["one"]);
    await bare.add("three");
    expect(await bare.round()).toBe(0);
    expect(commandsIn(bare.takeCalls())).toContain("prune");
    expect(copyCount()).toBe(3);
  });

  test("another database is copied only when asked, and never thins out the first one's copies", async (context) => {
    const { server, repository } = await serverAndRepository(context);
    await server.round();
    await execute(server.ctx(), "update _bothy_migrations set applied_at = 1", []);
    expect(await server.round()).toBe(1);
    expect(await runRound(server.site, { startOver: true })).toBe(0);
    const [first, second] = JSON.parse(await restic(repository, "snapshots", "--json"));
    expect(second.hostname).not.toBe(first.hostname);
  });

  test("a wrong password, a lost store or a time with no copy changes nothing", async (context) => {
    const { server, repository } = await serverAndRepository(context);
    await server.add("one");
    await server.round();
    await server.add("two");
    await expect(server.restore("2001-01-01")).rejects.toThrow(
      /oldest are:\n {2}20.* UTC \(\w{8}\)/,
    );

    const config = readFileSync(join(repository, "config"));
    server.configure({ RESTIC_PASSWORD: "another-password" });
    await expect(server.restore("latest")).rejects.toMatchObject({ code: "E_OFFSITE_PASSWORD" });
    await expect(tryRepository(server.site, true)).rejects.toThrow("exists already");
    expect(readFileSync(join(repository, "config"))).toEqual(config);

    server.configure({ RESTIC_REPOSITORY: `${repository}-typo` });
    await expect(server.restore("latest")).rejects.toThrow("There is no repository");
    expect(existsSync(`${repository}-typo`)).toBe(false);
    expect(await server.papers()).toEqual(["one", "two"]);
  });

  test("a repository is made in a bucket, whose refusal of a key is not taken for its absence", async (context) => {
    await using gateway = await startGateway();
    const server = await newServer(context, {
      RESTIC_REPOSITORY: `s3:${gateway.endpoint}/backups/shop`,
      AWS_ACCESS_KEY_ID: gateway.key,
      AWS_SECRET_ACCESS_KEY: gateway.secret,
    });
    expect(await runRound(server.site, {})).toBe(0);
    server.takeCalls();
    server.configure({ AWS_ACCESS_KEY_ID: "unknown" });
    await expect(tryRepository(server.site, true)).rejects.toThrow("access key ID");
    expect(commandsIn(server.takeCalls())).toEqual(["snapshots"]);
  });

  test("what restic says of a store reaches the report without its secrets", async (context) => {
    const RESTIC_REPOSITORY = "rest:http://ann:hunter2hunter2@127.0.0.1:1/shop";
    const server = await newServer(context, { RESTIC_REPOSITORY, B2_ACCOUNT_KEY: "K001abcdef" });
    server.before(
      "snapshots",
      'echo "$RESTIC_REPOSITORY $RESTIC_PASSWORD $B2_ACCOUNT_KEY" >&2; exit 1',
    );
    expect(await server.round()).toBe(1);
    expect(server.report().failure.message).toContain("@127.0.0.1:1/shop [secret] [secret]");
    expect(output() + JSON.stringify(server.report())).not.toMatch(/hunter2|K001|horse/);
    expect(commandsIn(server.takeCalls())).toEqual(["snapshots"]);
  });

  test("a file that is erased while restic starts is in that copy, and leaves the disk at the next", async (context) => {
    const { server } = await serverAndRepository(context);
    const paper = await server.add("erased");
    const [{ id }] = await server.ctx().db.select().from(note);
    const signal = join(server.site.home, "signal");
    server.before("backup", `touch ${signal}; while [ -e ${signal} ]; do sleep 0.05; done`);
    const round = server.round();
    await vi.waitUntil(() => existsSync(signal), 60_000);
    await erase(server.ctx(), note, id);
    expect(existsSync(join(server.files, originalKey(paper.id)))).toBe(false);
    rmSync(signal);
    expect(await round).toBe(0);

    server.before("snapshots", "exit 1");
    expect(await runRound(server.site, {})).toBe(1);
    expect(existsSync(join(pinsFolder(server.files), originalKey(paper.id)))).toBe(false);
    server.before("snapshots", "");
    await server.restore("latest");
    expect(await server.papers()).toEqual(["erased"]);
  });

  test("a new server on a database that survived says which files it lacks, and gets them back", async (context) => {
    const postgres = await startServer();
    context.onTestFinished(() => postgres.stop());
    const { url: DATABASE_URL, role } = await newDatabase(postgres.url);
    const { server: lost, repository } = await serverAndRepository(context, { DATABASE_URL });
    await lost.add("one");
    expect(await lost.round()).toBe(0);

    const bare = await newServer(context, { RESTIC_REPOSITORY: repository, DATABASE_URL });
    await sqlOn(postgres.url, `alter role ${role} createdb`);
    await bare.add("two");
    expect(await bare.round()).toBe(1);
    expect(bare.report().failure.message).toMatch(/lacks files.*: 1 .*--files-only/);
    expect(bare.report().check.fault).toContain("lacks files");
    await bare.restore("latest", { filesOnly: true });
    expect(await bare.papers()).toEqual(["one", "two"]);
  });

  test("damaged files are reported, come back from earlier copies, and never bar a restore", async (context) => {
    const { server, repository } = await serverAndRepository(context);
    const spoil = ({ id }, text: string) =>
      writeFileSync(join(server.files, originalKey(id)), text);
    const rotten = await server.add("sound");
    await server.round();
    spoil(rotten, "rotty");
    const cut = await server.add("never copied whole");
    spoil(cut, "");
    server.changeRecords({ thinnedAt: 0 });
    expect(await server.round()).toBe(1);
    expect(server.report().failure.message).toContain(cut.id);
    expect(server.report().check.fault).toContain(rotten.id);
    expect(commandsIn(server.takeCalls())).not.toContain("forget");

    const bare = await newServer(context, { RESTIC_REPOSITORY: repository });
    await bare.restore("latest");
    expect(await bare.ctx().db.select().from(note)).toHaveLength(2);
    expect(readFileSync(join(bare.files, originalKey(rotten.id)), "utf8")).toBe("sound");
    expect(existsSync(join(bare.files, originalKey(cut.id)))).toBe(false);
    expect(output()).toContain(`NOT brought back: 1 (${cut.id})`);
  });

  test("a lost file is found in an earlier copy, and an erased one is left out", async (context) => {
    const { server } = await serverAndRepository(context);
    const [lost, erased] = [await server.add("lost"), await server.add("erased")];
    const change = (sql: string, { id }) => execute(server.ctx(), sql, [id]);
    const file = ({ id }) => join(server.files, originalKey(id));
    await server.round();
    // As after a local restore, the database names a file that the newest copy does not.
    await change("update _bothy_files set id = 'hidden' where id = ?", lost);
    await change("delete from _bothy_files where id = ?", erased);
    for (const paper of [lost, erased]) rmSync(file(paper));
    await server.round();
    await change("update _bothy_files set id = ? where id = 'hidden'", lost);

    await server.restore("latest", { filesOnly: true });
    expect([existsSync(file(lost)), existsSync(file(erased))]).toEqual([true, false]);
    expect(server.report().failure).toBeDefined();
  });

  test("the check sees past its cache, and a repository that vanishes is not made again unasked", async (context) => {
    const { server, repository } = await serverAndRepository(context);
    await server.round();
    for (const name of readdirSync(join(repository, "index"))) {
      const file = join(repository, "index", name);
      const zeros = Buffer.alloc(readFileSync(file).length);
      rmSync(file);
      writeFileSync(file, zeros);
    }
    server.changeRecords({}, { check: { at: 1 } });
    expect(await server.round()).toBe(1);
    expect(server.report().check.fault).toMatch(/could not read.*Name a new repository/s);

    rmSync(repository, { recursive: true });
    expect(await server.round()).toBe(1);
    expect(server.report().failure.message).toContain("--start-over");
    expect(existsSync(repository)).toBe(false);
    expect(await runRound(server.site, { startOver: true })).toBe(0);
    expect(server.report().check).toBeUndefined();
  });

  test("copies thin out by the settings, but not while another machine reads the repository", async (context) => {
    const keep = { OFFSITE_KEEP_HOURLY: "0", OFFSITE_KEEP_DAILY: "0", OFFSITE_KEEP_MONTHLY: "2" };
    const { server, repository, copyCount } = await serverAndRepository(context, keep);
    const tags = ["--tag=bothy", `--tag=origin:${await originOf(server.site)}`];
    const old = [
      ["ours", "2020-03-01"],
      ["ours", "2020-03-02"],
      ["ended", "2020-03-03"],
    ].map(([host, day]) => [...tags, `--host=${host}`, `--time=${day} 12:00:00`]);
    const file = join(folder, "restic");
    await Promise.all(
      [...old, ["--host=ours"]].map((args) => restic(repository, "backup", ...args, file)),
    );

    const killReader = await holdLock(repository, "backup", "--stdin");
    server.changeRecords({ series: "ours", thinnedAt: 0, prunedAt: 0 });
    expect(await server.round()).toBe(0);
    expect(copyCount()).toBe(5);

    await killReader();
    expect(await runRound(server.site, {})).toBe(0);
    const days = (await listCopies(resticOf(server.site))).map(({ time }) => time.toISOString());
    expect(days.filter((day) => day < "2021")).toEqual(["2020-03-02T12:00:00.000Z"]);
    // Two from today, that one, and the snapshot that is not a copy of ours.
    expect(copyCount()).toBe(4);
  });

  test("the lock of a server that was lost while pruning does not hold up a restore", async (context) => {
    const { server, repository } = await serverAndRepository(context);
    // So many are fetched by their folders, and not one by one.
    const texts = Array.from({ length: 501 }, (_, place) => `paper ${place}`).sort();
    await Promise.all(texts.map(server.add));
    await server.round();
    rmSync(server.files, { recursive: true });
    // This takes the same lock as pruning, and then waits for a pipe that nobody writes to.
    const pipe = join(server.site.home, "pipe");
    execFileSync("mkfifo", [pipe]);
    const killPruner = await holdLock(repository, "key", "passwd", `--new-password-file=${pipe}`);
    context.onTestFinished(killPruner);
    await server.restore("latest");
    expect(server.takeCalls().at(-1)).toMatch(/^restore.*--no-lock$/);
    expect(await server.papers()).toEqual(texts);
  });
});
