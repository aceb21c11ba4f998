import {
  get,
  httpError,
  live,
  op,
  render,
  revokeSessions,
  submitTx,
  transact,
  updateSession,
} from "bothy";
import { asc, eq } from "drizzle-orm";
import { expect, test } from "vitest";
import { reloadSystem } from "../../start.ts";
import { msg, openSocket, ordersIn, other, serve, user } from "../realtime.fixture.ts";

const texts = async (ctx, room = "a") =>
  (await ctx.db.select().from(msg).where(eq(msg.room, room)).orderBy(asc(msg.id)))
    .map((row) => row.text)
    .join();
const say = (ctx, text, room = "a") => submitTx(ctx, [op.put(msg, { room, text })]);

/** Serves one view at /, with the query as its props. `renders` counts its renders. */
async function site(view, options, env) {
  const counter = { renders: 0 };
  const View = live(
    "view",
    (ctx, props) => {
      counter.renders++;
      return view(ctx, props);
    },
    options,
  );
  const app = await serve(
    {
      routes: [
        get("/", (ctx) => <View {...ctx.hono.req.query()} />),
        get("/theme/:theme", (ctx) => updateSession(ctx, ctx.params)),
      ],
    },
    env,
  );
  const load = async (browser, path = "/") => ordersIn(await (await browser.get(path)).text())[0];
  async function follow(browser, order) {
    const tab = await openSocket(`${app.server.url}/_bothy/live`, browser);
    tab.send(order);
    await expect.poll(() => tab.messages.length).toBeGreaterThan(0);
    const shown = () => tab.messages.flatMap(({ html }) => html?.replace(/<.*?>/g, "") ?? []);
    return { ...tab, shown, shows: (text) => expect.poll(() => shown().at(-1)).toBe(text) };
  }
  const open = async (browser = app.browser(), path = "/") =>
    follow(browser, await load(browser, path));
  return Object.assign(counter, { app, load, follow, open });
}

const room = async (ctx, props) => <p>{await texts(ctx, props.room)}</p>;

test("a view renders in the page, and follows commits to what it read", async () => {
  const { app, open } = await site(room);
  await say(app, "one");
  expect(await (await app.request("/")).text()).toMatch(/<p data-live="[^>]+>one<\/p>$/);
  const [a, b] = [await open(), await open(undefined, "/?room=b")];
  await say(app, "<two>");
  await a.shows("one,&lt;two&gt;");
  await app.db.insert(msg).values({ room: "b", text: "by Drizzle" });
  await b.shows("by Drizzle");
  expect([a.shown().length, b.shown().length]).toEqual([1, 1]);
});

test("viewers share one render, and other tables and rolled-back writes cause none", async () => {
  const page = await site(room);
  const { app } = page;
  const tabs = [
    await page.open(),
    await page.open(await app.signIn("a@example.com")),
    await page.open(),
  ];
  const before = page.renders;
  await submitTx(app, [op.put(other, { text: "x" })]);
  await transact(app, (tx) => say(tx, "never").then(() => Promise.reject(new Error("no")))).catch(
    () => {},
  );
  await new Promise((resolve) => setTimeout(resolve, 100));
  await say(app, "one");
  for (const tab of tabs) await tab.shows("one");
  expect(page.renders - before).toBe(1);
});

test("commits during a render are coalesced into one more, which sees them all", async () => {
  let gate = Promise.withResolvers();
  gate.resolve();
  const page = await site(async (ctx) => {
    const count = (await ctx.db.select().from(msg)).length;
    await gate.promise;
    return count;
  });
  const tab = await page.open();
  const before = page.renders;
  gate = Promise.withResolvers();
  for (let n = 0; n < 50; n++) await say(page.app, "x");
  await page.app.settle();
  gate.resolve();
  await tab.shows("50");
  expect(page.renders - before).toBeLessThanOrEqual(3);
});

test("a commit to a table that a render under way reads for the first time is not missed", async () => {
  const [read, gate] = [Promise.withResolvers(), Promise.withResolvers()];
  const { app, open } = await site(async (ctx) => {
    if ((await texts(ctx)) === "") return "empty";
    const rows = await ctx.db.select().from(other);
    read.resolve();
    await gate.promise;
    return rows.length;
  });
  const tab = await open();
  await say(app, "go");
  await read.promise;
  await submitTx(app, [op.put(other, { text: "x" })]);
  await new Promise((resolve) => setTimeout(resolve, 100));
  gate.resolve();
  await tab.shows("1");
});

test("a commit between the page and its socket is shown, and an unchanged view is not sent again", async () => {
  const { app, load, follow, open } = await site(room);
  const order = await load(app.browser());
  await say(app, "missed");
  expect((await follow(app.browser(), order)).shown()).toEqual(["missed"]);
  expect((await open()).messages).toEqual([{ id: 0 }]);
});

test("a view that reads the user is rendered for each, with fresh fields, and reaches no other", async () => {
  const page = await site(
    async (ctx) => `${await texts(ctx)} for ${ctx.user?.name ?? ctx.user?.email}`,
  );
  const { app, open } = page;
  const [a, b] = [
    await open(await app.signIn("a@example.com")),
    await open(await app.signIn("b@example.com")),
  ];
  const stranger = await open();
  await say(app, "hi");
  await Promise.all([
    a.shows("hi for a@example.com"),
    b.shows("hi for b@example.com"),
    stranger.shows("hi for undefined"),
  ]);
  const before = page.renders;
  await submitTx(app, [op.merge(user, { email: "a@example.com" }, { name: "Ann" })]);
  await a.shows("hi for Ann");
  expect(page.renders - before).toBe(1);
  expect([b.shown().length, stranger.shown().length]).toEqual([1, 1]);
});

test.each([
  ["only once there are rows", async (ctx) => (await texts(ctx)) && ctx.user.email],
  ["through a copy of the ctx", async (ctx) => (await texts(ctx)) && { ...ctx }.user.email],
])("a view that reads the user %s is not shared", async (_, view) => {
  const { app, open } = await site(view);
  const [a, b] = [
    await open(await app.signIn("a@example.com")),
    await open(await app.signIn("b@example.com")),
  ];
  await say(app, "hi");
  await Promise.all([a.shows("a@example.com"), b.shows("b@example.com")]);
  expect([a.shown().length, b.shown().length]).toEqual([1, 1]);
});

test("a view that reads the session is rendered for each session of one user", async () => {
  const { app, open } = await site(async (ctx) => `${await texts(ctx)} ${ctx.session.data.theme}`);
  const browsers = [await app.signIn("a@example.com"), await app.signIn("a@example.com")];
  await Promise.all([browsers[0].get("/theme/dark"), browsers[1].get("/theme/light")]);
  const [dark, light] = await Promise.all(browsers.map((browser) => open(browser)));
  await say(app, "hi");
  await Promise.all([dark.shows("hi dark"), light.shows("hi light")]);
});

test("a view inside another follows as part of it, and makes it personal", async () => {
  const Inner = live("inner", async (ctx) => `${await texts(ctx)} ${ctx.user.email}`);
  const { app, open } = await site(() => <Inner />);
  const [a, b] = [
    await open(await app.signIn("a@example.com")),
    await open(await app.signIn("b@example.com")),
  ];
  await say(app, "hi");
  await Promise.all([a.shows("hi a@example.com"), b.shows("hi b@example.com")]);
});

test("a signed-in person's view, though shared, can be followed by that session alone, while it lasts", async () => {
  const { app, load, follow } = await site(room);
  const ann = await app.signIn("a@example.com");
  const order = await load(ann);
  const refused = [{ id: 0, ended: true }];
  for (const browser of [
    app.browser(),
    await app.signIn("b@example.com"),
    await app.signIn("a@example.com"),
  ]) {
    expect((await follow(browser, order)).messages).toEqual(refused);
  }
  const tab = await follow(ann, order);
  const [{ id }] = await app.db.select().from(user).where(eq(user.email, "a@example.com"));
  await transact(app, (tx) => revokeSessions(tx, id).then(() => say(tx, "secret")));
  expect(await tab.closed).toBe(1008);
  expect(tab.shown()).toEqual([]);
  expect((await follow(ann, order)).messages).toEqual(refused);
});

test("props can be neither read nor changed by the client", async () => {
  const { app, load, follow } = await site(room);
  const order = await load(app.browser(), "/?room=boardroom");
  const bytes = Buffer.from(order.follow, "base64url");
  expect(bytes.toString()).not.toContain("boardroom");
  bytes[40] ^= 1;
  for (const token of [bytes.toString("base64url"), order.follow.slice(0, -4), "", "x"]) {
    expect((await follow(app.browser(), { ...order, follow: token })).messages).toEqual([
      { id: 0, ended: true },
    ]);
  }
});

test("a page from before the secret was rotated goes on while the old secret is accepted", async () => {
  const [old, fresh] = ["o".repeat(43), "n".repeat(43)];
  const before = await site(room, {}, { APP_SECRET: old });
  const order = await before.load(before.app.browser());
  const after = await site(room, {}, { APP_SECRET: fresh, APP_SECRET_OLD: old });
  expect((await after.follow(after.app.browser(), order)).messages).toEqual([{ id: 0 }]);
});

test("a render that fails leaves the page as it is and is tried again; one that refuses ends the view", async () => {
  let fault: Error | undefined;
  const page = await site(
    async (ctx) => {
      const text = await texts(ctx);
      if (fault) throw fault;
      return text;
    },
    {},
    { LOG_LEVEL: "silent" },
  );
  const tab = await page.open();
  const before = page.renders;
  fault = new Error("broken");
  await say(page.app, "one");
  await expect.poll(() => page.renders).toBeGreaterThan(before + 1);
  fault = undefined;
  await tab.shows("one");
  fault = httpError(403);
  await say(page.app, "two");
  await expect
    .poll(() => tab.messages.map(({ ended }) => ended))
    .toEqual([undefined, undefined, true]);
});

test("a dropped view is no longer rendered, while the socket's others go on", async () => {
  const seen = [];
  const { app, load, open } = await site((ctx, props) => seen.push(props.room) && room(ctx, props));
  const tab = await open(undefined, "/?room=a");
  tab.send({ ...(await load(app.browser(), "/?room=b")), id: 1 });
  tab.send({ drop: 0 });
  await expect.poll(() => tab.messages.length).toBe(2);
  seen.length = 0;
  await say(app, "hi", "b");
  await tab.shows("hi");
  expect(seen).toEqual(["b"]);
});

test("an open tab gets the newest function after a reload, but not from a save that failed", async () => {
  const { app, open } = await site(room);
  const tab = await open();
  live("view", async (ctx) => `new ${await texts(ctx)}`);
  await expect(
    reloadSystem(app, { schema: app.schema, features: [{ ruotes: [] }] }),
  ).rejects.toThrow("ruotes");
  await say(app, "a");
  await tab.shows("a");
  expect((await app.request("/")).status).toBe(200);
  await reloadSystem(app, { schema: { ...app.schema }, features: [] });
  await say(app, "b");
  await tab.shows("new a,b");
});

test("refreshSeconds renders again with no commit", async () => {
  let now = "noon";
  const tab = await (await site(() => now, { refreshSeconds: 0.1 })).open();
  now = "night";
  await tab.shows("night");
});

test("props keep their types, and mistakes in using a view are named", async () => {
  const app = await serve({});
  const View = live("checked", (_, { at }) => at?.toISOString());
  expect(await render(app, <View at={new Date(0)} />)).toContain("1970-01-01");
  await expect(render(app, <View>{<b>child</b>}</View>)).rejects.toThrow(
    /"checked" takes only data/,
  );
  await expect(render(app, <View text={"x".repeat(9000)} />)).rejects.toThrow(/over 8192 bytes/);
  await expect(render({ ...app, store: undefined }, <View />)).rejects.toThrow(/static page/);
  const Namesake = live("checked", () => "another");
  await expect(render(app, <Namesake />)).rejects.toThrow(/"checked" is declared twice/);
});
