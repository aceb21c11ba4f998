import { get, live, lookup, middleware, op, submitTx, updateSession, useServer } from "bothy";
import { testSystem } from "bothy/test";
import { eq, sql } from "drizzle-orm";
import { expect, onTestFinished, test, vi } from "vitest";
import { seededRandom } from "../../../scripts/tests/soak/random.ts";
import { changedRowsCaughtUp } from "../../db/log/changed-rows.ts";
import * as many from "../many-views.fixture.tsx";
import {
  msg,
  openPage,
  openSocket,
  ordersIn,
  other,
  serve,
  user,
  viewsIn,
} from "../realtime.fixture.ts";

const say = (ctx, room, text) => submitTx(ctx, [op.put(msg, { room, text })]);
const inRoom = (ctx, room) => ctx.db.select().from(msg).where(eq(msg.room, room)).orderBy(msg.id);

/** Serves one view, and opens it for so many users. */
async function crowd(view, count, env = {}) {
  const View = live("view", view);
  const app = await serve({ routes: [get("/", () => <View />)] }, env);
  const tabs = [];
  for (let n = 0; n < count; n++) {
    tabs.push(await openPage(app, await app.signIn(`u${n}@example.com`), "/"));
  }
  const allShow = (text) =>
    expect.poll(() => tabs.every(({ views }) => views[0].includes(text))).toBe(true);
  return { app, tabs, allShow };
}

// LIVE_SEEDS=50 tries more.
test.each(Array.from({ length: Number(process.env.LIVE_SEEDS ?? 1) }, (_, seed) => seed))(
  "after each random commit, every viewer holds what a fresh page has (seed %i)",
  async (seed) => {
    const { schema, routes } = many;
    const app = await testSystem({ schema, features: [{ routes }], env: { PORT: "0" } }, [
      useServer,
    ]);
    onTestFinished(() => app.close());
    const random = seededRandom(`views ${seed}`);
    const browsers = [app.browser()];
    for (const email of many.emails) browsers.push(await app.signIn(email));
    const open = async (browser) => {
      const path = `/${random.pick(many.teamIds)}`;
      return { browser, path, ...(await openPage(app, browser, path)) };
    };
    const tabs = await Promise.all(browsers.map(open));

    for (let round = 0; round < 25; round++) {
      // Someone reloads while a burst of writes is under way.
      const place = random.below(8);
      tabs[place]?.close();
      const reloaded = tabs[place] && open(browsers[place]);
      for (let n = random.pick([1, 1, 4]); n > 0; n--) await many.writeAtRandom(app, random);
      if (reloaded) tabs[place] = await reloaded;

      for (const { browser, path, views } of tabs) {
        const fresh = viewsIn(await (await browser.get(path)).text());
        expect(fresh).toHaveLength(many.viewCount);
        await expect.poll(() => views, { interval: 5 }).toEqual(fresh);
      }
    }
    expect(tabs.flatMap(({ messages }) => messages).some(({ patch }) => patch)).toBe(true);
  },
);

test("a write renders only for the users whose rows it touches, before or after", async () => {
  const renderedFor = [];
  const { app, tabs } = await crowd(async (ctx) => {
    renderedFor.push(ctx.user.email);
    return <p>{(await inRoom(ctx, ctx.user.email)).map(({ text }) => text)}</p>;
  }, 4);
  renderedFor.length = 0;
  const { docs } = await say(app, "u1@example.com", "parcel");
  await expect.poll(() => tabs[1].views).toEqual(["<p>parcel</p>"]);
  await submitTx(app, [op.update(msg, docs[0].id, { room: "u2@example.com" })]);
  await expect
    .poll(() => tabs.map(({ views }) => views[0]))
    .toEqual(["<p></p>", "<p></p>", "<p>parcel</p>", "<p></p>"]);
  expect(renderedFor.sort()).toEqual(["u1@example.com", "u1@example.com", "u2@example.com"]);
});

test("personal renders of one commit run their common query once, and read no session", async () => {
  const view = async (ctx) => `${ctx.user.email} ${(await inRoom(ctx, "a")).length}!`;
  // A user is reused for only a few seconds, which a slow machine could pass.
  const stopped = vi.spyOn(Date, "now").mockReturnValue(Date.now());
  onTestFinished(() => stopped.mockRestore());
  const { app, allShow } = await crowd(view, 8, { DEBUG_REQUESTS: "true" });
  await say(app, "a", "one");
  await allShow("1!");
  const info = vi.spyOn(app.log, "info");
  await say(app, "a", "two");
  await allShow("2!");
  const selects = (from) => info.mock.calls.filter(([{ sql }]) => from.test(sql)).length;
  expect([/from "msg" where "msg"."room"/, /from _bothy_sessions/].map(selects)).toEqual([1, 0]);
});

test("a render gets its user and session as they are, whatever the last one read or changed", async () => {
  const View = live("view", async (ctx) => {
    const { length } = await inRoom(ctx, "a");
    const shown = `${length} ${ctx.user.name} ${length === 3 ? ctx.session.data.theme : ""}`;
    ctx.user.name = "changed by a render";
    return shown;
  });
  const routes = [
    get("/", () => <View />),
    get("/dark", (ctx) => updateSession(ctx, { theme: "dark" })),
  ];
  const app = await serve({ routes });
  const browser = await app.signIn("a@example.com");
  const { views } = await openPage(app, browser, "/");
  const shows = (text) => expect.poll(() => views[0]).toBe(`<span>${text}</span>`);
  await say(app, "a", "one");
  await shows("1 undefined ");
  await submitTx(app, [op.merge(user, { email: "a@example.com" }, { name: "Ann" })]);
  await say(app, "a", "two");
  await shows("2 Ann ");
  await browser.get("/dark");
  await say(app, "a", "three");
  await shows("3 Ann dark");
});

test("a personal view ends once a session that plain SQL has deleted is read again", async () => {
  const view = async (ctx) => `${ctx.user.email} ${(await inRoom(ctx, "a")).length}`;
  const { app, tabs } = await crowd(view, 1);
  await app.db.run(sql`delete from _bothy_sessions`);
  const later = vi.spyOn(Date, "now").mockReturnValue(Date.now() + 6000);
  onTestFinished(() => later.mockRestore());
  await say(app, "a", "private");
  await expect.poll(() => tabs[0].messages).toEqual([{ id: 0 }, { id: 0, ended: true }]);
});

test("a user that the app's own middleware made reaches updates as it is", async () => {
  class Account {
    id = "own";
    #role = "admin";
    role() {
      return this.#role;
    }
  }
  const View = live("view", async (ctx) => `${ctx.user.role()} ${await ctx.db.$count(msg)}`);
  const app = await testSystem(
    {
      schema: { msg },
      features: [{ routes: [get("/", () => <View />)] }],
      stack: [middleware(() => ({ user: new Account() }))],
      env: { PORT: "0" },
    },
    [useServer],
  );
  onTestFinished(() => app.close());
  const { views } = await openPage(app, app.browser(), "/");
  await say(app, "a", "hi");
  await expect.poll(() => views).toEqual(["<span>admin 1</span>"]);
});

test("a reused answer is never shown beside a newer one that contradicts it", async () => {
  const id = crypto.randomUUID();
  let renders = 0;
  let duringRender: ((ctx) => Promise<unknown>) | undefined;
  const { app, tabs, allShow } = await crowd(async (ctx) => {
    const isSecond = duringRender && ++renders === 2;
    const right = await lookup(ctx, other, id);
    if (isSecond) await duringRender(ctx);
    const rows = await inRoom(ctx, ctx.user.email);
    return right?.text === "granted" ? `sees ${rows.map(({ text }) => text)}` : `${right?.text}`;
  }, 2);
  let target = "";
  duringRender = async (ctx) => {
    target = ctx.user.email;
    const secret = op.put(msg, { room: target, text: "secret" });
    await submitTx(app, [op.update(other, id, { text: "withdrawn" }), secret]);
  };
  await submitTx(app, [op.put(other, { id, text: "granted" })]);
  await allShow("withdrawn");
  expect(target).toMatch(/^u\d@/);
  expect(JSON.stringify(tabs.map(({ messages }) => messages))).not.toContain("secret");
});

test("few personal renders wait at once, and one whose viewer has left gives up its place", async () => {
  let gate: Promise<void> | undefined;
  const waiting = [];
  const { app, tabs } = await crowd(async (ctx) => {
    const { length } = await inRoom(ctx, "a");
    if (gate && waiting.push(ctx.user.email)) await gate;
    return `${ctx.user.email} ${length}`;
  }, 6);
  gate = new Promise(() => {});
  await say(app, "a", "hi");
  await expect.poll(() => waiting.length).toBe(4);
  await tabs[0].roundTrip();
  gate = undefined;
  const [stuck, others] = [true, false].map((isWaiting) =>
    tabs.filter((_, n) => waiting.includes(`u${n}@example.com`) === isWaiting),
  );
  stuck[0].close();
  await expect.poll(() => others.map(({ views }) => / 1</.test(views[0]))).toEqual([true, true]);
});

test("a view that stops being personal sends nobody an older render than they have", async () => {
  const gates = new Map();
  let renders = 0;
  const { app, tabs, allShow } = await crowd(async (ctx) => {
    const number = ++renders;
    await gates.get(number)?.before;
    const { length } = await inRoom(ctx, "a");
    await gates.get(number)?.after;
    return length === 1 ? "1 shared" : `${length} ${ctx.user.email}`;
  }, 2);
  // One render reads the first commit and is slow to finish. The other reads only after the second.
  const [late, slow] = [Promise.withResolvers(), Promise.withResolvers()];
  const first = renders + 1;
  gates.set(first, { before: late.promise }).set(first + 1, { after: slow.promise });
  gates.set(first + 2, { before: slow.promise.then(() => tabs[0].roundTrip()) });
  await say(app, "a", "one");
  await expect.poll(() => renders).toBe(first + 1);
  await tabs[0].roundTrip();
  await say(app, "a", "two");
  await changedRowsCaughtUp(app);
  late.resolve();
  await expect.poll(() => tabs.some(({ views }) => views[0].includes("2 u"))).toBe(true);
  const ahead = tabs.find(({ views }) => views[0].includes("2 u"));
  slow.resolve();
  await allShow("2 u");
  expect(JSON.stringify(ahead.messages)).not.toContain("shared");
});

test("a page gets patches only from HTML that it holds, and the first script's page none", async () => {
  const view = async (ctx) => `${"Long. ".repeat(50)}${(await inRoom(ctx, "a")).length}`;
  const { app } = await crowd(view, 0);
  const [order] = ordersIn(await (await app.request("/")).text());
  const orders = [
    { ...order, patches: "now" },
    { ...order, patches: "later" },
    { ...order, patches: "now", hash: "of another" },
    order,
  ];
  const tab = await openSocket(`${app.server.url}/_bothy/live`);
  for (const [id, each] of orders.entries()) tab.send({ ...each, id });
  for (const count of [4, 8, 12]) {
    await expect.poll(() => tab.messages.length).toBe(count);
    if (count < 12) await say(app, "a", "hi");
  }
  const kindOf = ({ html, patch }) => (html && "whole") || (patch && "patch") || "nothing";
  const kinds = orders.map((_, id) => tab.messages.filter((it) => it.id === id).map(kindOf));
  expect(kinds.map((list) => list.join(" "))).toEqual([
    "nothing patch patch",
    "nothing whole patch",
    "whole patch patch",
    "nothing whole whole",
  ]);
});

test("DEBUG_REQUESTS logs what a view follows, and again when that changes", async () => {
  const view = async (ctx) => (await inRoom(ctx, "a")).length && ctx.db.$count(other);
  const { app, allShow } = await crowd(view, 1, { DEBUG_REQUESTS: "true" });
  const info = vi.spyOn(app.log, "info");
  await submitTx(app, [op.put(msg, { room: "a", text: "x" }), op.put(other, { text: "x" })]);
  await allShow(">1<");
  expect(info.mock.calls.flat().filter((line) => /live view/.test(line))).toEqual([
    'The live view "view" follows msg by room, other (whole table)',
  ]);
});

test("a page with too many views fails in development, and in production is logged", async () => {
  const View = live("view", () => "x");
  const routes = [get("/:count", (ctx) => <p>{Array(Number(ctx.params.count)).fill(<View />)}</p>)];
  const tooMany = expect.stringMatching(/more than 1000 live views, so "view"/);

  const app = await serve({ routes }, { LOG_LEVEL: "silent" });
  const logged = vi.spyOn(app.log, "error");
  const errors = () => logged.mock.calls.map(([{ err }, message]) => err?.message ?? message);
  expect((await app.request("/1000")).status).toBe(200);
  expect((await app.request("/1001")).status).toBe(500);
  expect(errors()).toEqual([tooMany]);

  app.config.APP_ENV = "prod";
  const orders = ordersIn(await (await app.request("/1002")).text());
  const tab = await openSocket(`${app.server.url}/_bothy/live`);
  for (const order of orders) tab.send(order);
  await expect.poll(() => tab.messages.length).toBe(1002);
  expect(tab.messages.filter(({ ended }) => ended).map(({ id }) => id)).toEqual([1000, 1001]);
  expect(errors()).toEqual([tooMany, tooMany, tooMany]);
});
