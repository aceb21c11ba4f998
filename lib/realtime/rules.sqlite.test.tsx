import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import {
  endSession,
  get,
  httpError,
  implement,
  lookup,
  middleware,
  mount,
  op,
  post,
  revokeSessions,
  rule,
  runTask,
  signalRoute,
  socket,
  startSession,
  submitTx,
  transact,
  withCtx,
} from "bothy";
import { rpcContext, signalContext } from "bothy/rpc";
import { Hono } from "hono";
import { expect, onTestFinished, test } from "vitest";
import { z } from "zod";
import { reloadSystem } from "../start.ts";
import { openSocket } from "./realtime.fixture.ts";
import { note, noteIds, schema, serveRuled, soon, teamRule, user } from "./ruled-app.fixture.ts";

const json = async (response) => (await response).json();
const list = async (ctx) => [await noteIds(ctx)];
const Notes = () => withCtx(async (ctx) => <p>[{await noteIds(ctx)}]</p>);

/** In dev an app applies its project's migrations, so this one gets an empty project. */
function inMode(APP_ENV: string) {
  const root = mkdtempSync(join(tmpdir(), "bothy-rules-test-"));
  onTestFinished(() => rmSync(root, { recursive: true }));
  return { root, env: { APP_ENV, APP_SECRET: "0123456789abcdef".repeat(3), LOG_LEVEL: "silent" } };
}

test("the rules hold in every kind of request, for whoever is its user by then", async () => {
  const calls = rpcContext("/rpc", { list: { output: z.array(z.string()) } });
  const byName = middleware((ctx) => ({ user: people[ctx.params.name].user }));
  const routes = [
    get("/page", () => <Notes />),
    get("/stream", async function* (ctx) {
      yield await list(ctx);
    }),
    mount(
      "/hono",
      new Hono().get("/", async (c) => c.json(await list(c.env.ctx))),
    ),
    get("/broken", () => Promise.reject(httpError(410))),
    implement(calls, { list }),
    post("/switch", async (ctx) => {
      const inside = await transact(ctx, async (tx) => {
        await startSession(tx, people.bob.id);
        return noteIds(tx);
      });
      await startSession(ctx, people.bob.id);
      const signedIn = await noteIds(ctx);
      await endSession(ctx);
      return [inside, signedIn, await noteIds(ctx)];
    }),
  ];
  const apiRoutes = [get("/api", list), get("/api/:name", { use: [byName] }, list)];
  const around = async (c, next) => {
    const before = await noteIds(c.get("ctx"));
    await next();
    c.header("x-notes", `${before}|${await noteIds(c.get("ctx"))}`);
  };
  const errorPage = () => <Notes />;
  const people = await serveRuled({ routes, apiRoutes }, { use: [around], errorPage });
  const { app, ann } = people;

  const page = await ann.get("/page");
  expect(page.headers.get("x-notes")).toBe("|ann");
  expect(await page.text()).toContain("[ann]");
  expect(await (await app.request("/page")).text()).toContain("[]");
  expect(await json(ann.get("/stream"))).toEqual([["ann"]]);
  expect(await (await ann.get("/broken")).text()).toContain("[ann]");
  expect(await json(ann.get("/hono"))).toEqual(["ann"]);
  expect(await json(ann.request("/rpc/list", { method: "POST" }))).toEqual(["ann"]);
  expect(await json(ann.get("/api"))).toEqual([""]);
  expect(await json(ann.get("/api/bob"))).toEqual(["bob"]);
  expect(await json(ann.post("/switch"))).toEqual(["bob", "bob", ""]);
});

test.for(["dev", "test"])("in %s, a refusal names the rule only in dev", async (APP_ENV) => {
  const routes = [post("/", (ctx) => submitTx(ctx, [op.update(note, "ann", { teamId: "blue" })]))];
  const { ann } = await serveRuled({ routes }, inMode(APP_ENV));
  const kinds = [{ accept: "text/html" }, { accept: "application/json" }, { "hx-request": "true" }];
  for (const headers of kinds) {
    const response = await ann.post("/", {}, { headers });
    expect(response.status).toBe(403);
    expect(/rule\(note\) in notes/.test(await response.text())).toBe(APP_ENV === "dev");
  }
});

test("a task is unrestricted, even where a request runs it", async () => {
  const seen = [];
  const run = async (ctx) => seen.push(await noteIds(ctx));
  const tasks = [{ name: "list", schedule: "0 3 1 1 *", run }];
  const { ann } = await serveRuled({ tasks, routes: [post("/", (ctx) => runTask(ctx, "list"))] });
  await ann.post("/");
  expect(seen).toEqual(["ann,bob"]);
});

/** A socket that answers each message with its notes. `kept` has what its `open` was given. */
async function serveSocket(feature = {}, options = {}, use = []) {
  const kept = [];
  const route = socket(
    "/ws",
    { use },
    {
      open: (ctx) => void kept.push({ ...ctx }, ctx),
      message: async (ctx, client) => client.send(await list(ctx)),
    },
  );
  const served = await serveRuled({ routes: [route], ...feature }, options);
  async function connect(browser) {
    const tab = await openSocket(`${served.app.server.url}/ws`, browser);
    async function ask() {
      tab.send("list");
      await soon(() => tab.messages.length).toBe(1);
      return tab.messages.pop()[0];
    }
    return { ...tab, ask };
  }
  return { ...served, route, kept, connect };
}

test("a socket's rights follow its user, and end with its session", async () => {
  const addName = middleware((ctx) => ({ user: { ...ctx.user, name: "Ann" } }));
  const { app, write, ann, kept, connect } = await serveSocket({}, {}, [addName]);
  await write(op.update(user, ann.id, { isAdmin: true }));
  const tab = await connect(ann);
  expect(await tab.ask()).toBe("ann,bob");
  await write(op.update(user, ann.id, { isAdmin: op.dissoc }));
  expect(await tab.ask()).toBe("ann");

  // With no message, as for a timer that `open` started.
  const [copy, ctx] = kept;
  await write(op.update(user, ann.id, { isAdmin: true }));
  await soon(() => noteIds(copy)).toBe("ann,bob");
  await revokeSessions(app, ann.id);
  expect(await tab.closed).toBe(1008);
  expect([await noteIds(copy), await noteIds(ctx)]).toEqual(["", ""]);
  expect(ctx.user).toMatchObject({ id: ann.id, name: "Ann" });
});

test("in dev, an open socket follows rules that are added, changed and removed", async () => {
  const { app, ann, route, connect } = await serveSocket({ rules: [] }, inMode("dev"));
  const tab = await connect(ann);
  const answers = [await tab.ask()];
  for (const rules of [[teamRule], [rule(note, {})], []]) {
    const routes = [route, get("/", list)];
    await reloadSystem(app, { schema, features: [{ rules, routes }] });
    answers.push(await tab.ask());
    expect(await json(fetch(app.server.url))).toEqual([rules.length > 0 ? "" : "ann,bob"]);
  }
  expect(answers).toEqual(["ann,bob", "ann", "", "ann,bob"]);
});

test("a signal's authorize reads under the rules", async () => {
  const authorize = async (ctx, id) => Boolean(await lookup(ctx, note, id));
  const routes = [signalRoute(signalContext("/signals", z.string()), { authorize })];
  const { app, ann } = await serveRuled({ routes });
  const tab = await openSocket(`${app.server.url}/signals`, ann);
  for (const topic of ["ann", "bob"]) tab.send({ join: topic });
  await tab.roundTrip();
  expect(tab.messages.map(({ status }) => status)).toEqual(["open", "refused"]);
});
