import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, rmSync, symlinkSync } from "node:fs";
import { tmpdir } from "node:os";
import { resolve } from "node:path";
import { startSystem, stopSystem } from "bothy";
import { build } from "rolldown";
import { afterAll, beforeAll, expect, onTestFinished, test } from "vitest";

const scratch = mkdtempSync(`${tmpdir()}/bothy-stray-`);
const APP_SECRET = crypto.randomUUID();

beforeAll(async () => {
  // Bundled, because it starts many times.
  symlinkSync(resolve("node_modules"), `${scratch}/node_modules`);
  await build({
    input: "lib/system/stray-errors.fixture.ts",
    platform: "node",
    external: ["better-sqlite3", "pg"],
    output: { dir: scratch, entryFileNames: "app.mjs", codeSplitting: false },
  });
});
afterAll(() => rmSync(scratch, { recursive: true }));

function launch(scenario, settings = {}) {
  const env = { ...process.env, APP_ENV: "prod", APP_SECRET, PORT: "0", ...settings };
  const child = spawn(process.execPath, [`${scratch}/app.mjs`, scenario], { env });
  onTestFinished(() => void child.kill("SIGKILL"));

  const app = {
    child,
    output: "",
    /** Resolves with the exit code, once it is certain that the secret was never printed. */
    exited: once(child, "close").then(([code]) =>
      app.output.includes(APP_SECRET) ? "leak" : code,
    ),
    logged: (level) =>
      app.output.split("\n").filter((line) => line.startsWith(`{"level":"${level}"`)),
    printed: (text) => expect.poll(() => app.output).toContain(text),
    async fetch(path, init) {
      await app.printed("ready ");
      return fetch(/ready (\S+)/.exec(app.output)[1] + path, init);
    },
    get: async (path) => (await app.fetch(path)).json(),
    /** Starts a request, and returns the function that lets it finish. */
    async holdRequest() {
      const answer = app.get("/slow");
      await app.printed("slow began");
      return () => {
        child.stdin.write("go");
        return answer;
      };
    },
  };
  for (const stream of [child.stdout, child.stderr])
    stream.on("data", (text) => (app.output += text));
  return app;
}

test("a rejection with any value is logged, and the process goes on", async () => {
  const app = launch("serve");
  const count = await app.get("/reject");
  await expect.poll(() => app.logged("error").length).toBe(count);
  expect(app.output).toContain("'in a map' => '[secret]'");
  expect(await app.get("/healthz")).toEqual({ status: "ok" });
  app.child.kill();
  expect(await app.exited).toBe(0);
});

test.each(["no", "a later"])(
  "exceptions with any value are logged, requests finish, and the exit is 1, with %s SIGTERM",
  async (when) => {
    const app = launch("serve");
    const finish = await app.holdRequest();
    const count = await app.get("/throw");
    await expect.poll(() => app.logged("fatal").length).toBe(count);
    if (when === "a later") app.child.kill();
    expect(await finish()).toBe("done");
    expect(await app.exited).toBe(1);
    expect(app.output).toContain("stopped");
  },
);

test("an exception during a signal's stop lets it finish, and makes the exit 1", async () => {
  const app = launch("throw on signal");
  const finish = await app.holdRequest();
  app.child.kill();
  await app.printed("Bad key [secret]");
  expect([await finish(), await app.exited]).toEqual(["done", 1]);
});

test("a request and a stop that never finish are cut off", async () => {
  const app = launch("stuck stop", { SHUTDOWN_SECONDS: "0.1" });
  const slow = app.get("/slow").catch(() => "cut off");
  await app.printed("slow began");
  await app.get("/throw-both");
  expect([await slow, await app.exited]).toEqual(["cut off", 1]);
  expect(app.logged("error").join()).toContain("cut off after 2.2 seconds");
});

test("an exception inside transact rolls it back, and its request gets a 500", async () => {
  const app = launch("database", { DATABASE_URL: `${scratch}/app.db`, SHUTDOWN_SECONDS: "2" });
  expect((await app.fetch("/throw-in-transact")).status).toBe(500);
  expect(await app.exited).toBe(1);
  expect(app.output).not.toMatch(/cut off/i);
});

test("with two systems, an exception is logged once without the secrets of either", async () => {
  const app = launch("two systems");
  await app.get("/throw-both");
  expect(await app.exited).toBe(1);
  expect(app.logged("fatal")).toEqual([expect.stringContaining('"[secret] [secret]"')]);
  expect(app.output.match(/stopped/g)).toHaveLength(2);
});

test("with two systems, a signal waits for both", async () => {
  const app = launch("two systems");
  const finish = await app.holdRequest();
  app.child.kill();
  await app.printed("stopped");
  expect([await finish(), await app.exited]).toEqual(["done", 0]);
});

test("an app's own handler decides whether the process goes on", async () => {
  const app = launch("own handler");
  await app.get("/throw-both");
  await app.printed("handled");
  expect(app.logged("error")).toHaveLength(1);
  expect(await app.get("/healthz")).toEqual({ status: "ok" });
  app.child.kill();
  expect(await app.exited).toBe(0);
});

test("an app's only handler of exceptions gets each rejection too, as an error", async () => {
  const app = launch("own handler");
  const count = await app.get("/reject");
  await expect.poll(() => app.output.match(/handled unhandledRejection true/g)?.length).toBe(count);
});

test.each([
  ["default", "HEAD"],
  ["default", "GET"],
  ["bytes", "HEAD"],
  ["transform", "HEAD"],
])("writes to a %s stream that %s left are logged once, and stop nothing", async (kind, method) => {
  const app = launch("serve");
  await (await app.fetch(`/fed/${kind}`, { method })).body?.cancel();
  await expect.poll(() => app.get("/failed-writes")).toBeGreaterThan(30);
  app.child.kill();
  expect(await app.exited).toBe(0);
  expect(app.logged("error")).toEqual([expect.stringContaining("cancel()")]);
});

test("an output that has been closed ends the process", async () => {
  const app = launch("serve");
  await app.printed("ready ");
  app.child.stdout.destroy();
  await app.get("/healthz");
  expect(await app.exited).toBe(1);
});

test.each([
  ["failed start", {}],
  ["throw in start", { SHUTDOWN_SECONDS: "3600" }],
  ["throw after start", {}],
  ["throw after start", { LOG_LEVEL: "silent" }],
])("%s %j says why, stops what had started, and exits with 1", async (scenario, settings) => {
  const app = launch(scenario, settings);
  expect(await app.exited).toBe(1);
  expect(app.output).toContain("Bad key [secret]");
  expect(app.output).toContain("stopped");
});

test("a script that ends because its work was rejected exits with 1", async () => {
  const app = launch("script");
  expect(await app.exited).toBe(1);
  expect(app.logged("error").join()).toContain("Bad key [secret]");
});

test.each([
  ["script that stops", {}, 1],
  ["script that stops", { LOG_LEVEL: "silent" }, 1],
  ["script that stops, and listens", {}, 0],
])("after a rejection, a %s %j exits with %i", async (scenario, settings, code) => {
  const app = launch(scenario, settings);
  expect(await app.exited).toBe(code);
  expect(app.output).toContain("Bad key [secret]");
});

test("a stop removes the listeners", async () => {
  const app = launch("stop");
  expect([await app.exited, app.output]).toEqual([0, expect.stringContaining("restored: true")]);
});

test("under Vitest, stray errors are left for it to report", async () => {
  const listeners = process.listeners("unhandledRejection");
  const sys = await startSystem({ features: [] }, []);
  onTestFinished(() => stopSystem(sys));
  expect(process.listeners("unhandledRejection")).toEqual(listeners);
});
