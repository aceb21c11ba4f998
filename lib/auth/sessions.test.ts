import { once } from "node:events";
import { describe, expect, test } from "vitest";
import { WebSocket } from "ws";
import { z } from "zod";
import { onPostgres } from "../db/db.fixture.ts";
import { countStatements } from "../db/engines/postgres/count-statements.fixture.ts";
import { doc, lookup, op, submitTx } from "../db/index.ts";
import { newestTxId, readLog } from "../db/log/log.ts";
import { middleware } from "../web/middleware/ctx-middleware.ts";
import { get, post } from "../web/routing/route-builders.ts";
import { listSessions, revokeSessions, startSession, updateSession } from "../web/session/index.ts";
import { insertSession, readSession } from "../web/session/session-table.ts";
import { socket } from "../web/websocket/socket-route.ts";
import { cluster, location, passTime, site, startApp, user, who } from "./auth.fixture.ts";
import { emailAuth } from "./email-auth.ts";
import { signedIn } from "./signed-in.ts";

const email = "a@example.com";
const day = 24 * 3600;
const idOf = async (app) => (await lookup(app, user, { email })).id;

const values = {
  routes: [
    get("/data", (ctx) => ctx.session?.data ?? null),
    post("/data", (ctx) =>
      updateSession(ctx, { [ctx.hono.req.query("key")]: ctx.hono.req.query("value") }),
    ),
    post("/become/:id", (ctx) => startSession(ctx, ctx.params.id)),
    post("/foo", async (ctx) => void (await ctx.db.update(user).set({ foo: "x" }))),
  ],
  apiRoutes: [get("/api/me", { use: [signedIn] }, () => ({}))],
};
const features = [emailAuth(), site, values];
const data = async (browser) => (await browser.get("/data")).json();

test.each([
  [
    "http://localhost:8080",
    /^bothy_session=[\w-]{43}; Max-Age=5184000; Path=\/; HttpOnly; SameSite=Lax$/,
  ],
  [
    "https://example.com",
    /^__Host-bothy_session=[\w-]{43}; Max-Age=5184000; Path=\/; HttpOnly; Secure; SameSite=Lax$/,
  ],
])("at %s the cookies are Secure only over https", async (BASE_URL, expected) => {
  const app = await startApp({ env: { BASE_URL } });
  const { browser, link, response } = await app.ask();
  expect(response.headers.get("set-cookie").includes("Secure")).toBe(BASE_URL.startsWith("https"));
  expect((await browser.get(link)).headers.getSetCookie()).toEqual([
    expect.stringMatching(expected),
  ]);
  expect(await who(await app.signIn("b@example.com"))).toBe("b@example.com");
});

test("anonymous page views write nothing, and a made-up cookie is nobody", async () => {
  const app = await startApp();
  const browser = app.browser();
  for (const path of ["/who", "/auth/send", "/auth/sent/"]) await browser.get(path);
  expect(browser.cookies.size).toBe(0);
  await app.signIn(email);
  const [row] = await app.rows("_bothy_sessions");
  for (const cookie of [row.id, "", "%00", "x".repeat(5000)]) {
    browser.cookies.set("bothy_session", cookie);
    expect(await who(browser)).toBe(null);
  }
  expect(await app.rows("_bothy_sessions")).toEqual([row]);
});

test("ctx.user is the document as it is now, and the log names it", async () => {
  const app = await startApp({ features });
  const browser = await app.signIn(email);
  const before = await newestTxId(app);
  await browser.post("/foo");
  expect(await (await browser.get("/app")).json()).toMatchObject({ email, foo: "x" });
  expect(await readLog(app, before)).toMatchObject([{ actor: await idOf(app) }]);
  expect((await browser.get("/api/me")).status).toBe(401);
});

test("signing in renews the id, and keeps the values unless they were another user's", async () => {
  const app = await startApp({ features });
  const browser = app.browser();
  await browser.post("/data?key=cart&value=hat");
  const planted = app.browser();
  planted.cookies.set("bothy_session", browser.cookies.get("bothy_session"));
  expect([await who(browser), await data(planted)]).toEqual([null, { cart: "hat" }]);
  await browser.get((await app.ask(email, browser)).link);
  expect([await data(browser), await who(planted), await data(planted)]).toEqual([
    { cart: "hat" },
    null,
    null,
  ]);
  await browser.get((await app.ask("b@example.com", browser)).link);
  expect([await who(browser), await data(browser)]).toEqual(["b@example.com", {}]);
  expect(await app.rows("_bothy_sessions")).toHaveLength(1);
});

test("an app with no users has sessions too", async () => {
  const browser = (await startApp({ features: [values], schema: {} })).browser();
  await browser.post("/data?key=a&value=1");
  expect(await data(browser)).toEqual({ a: "1" });
});

test("values set at once are all kept; undefined removes one; too many lose nothing", async () => {
  const browser = await (await startApp({ features })).signIn(email);
  await Promise.all(["a", "b", "c"].map((key) => browser.post(`/data?key=${key}&value=%00`)));
  await browser.post("/data?key=b");
  expect((await browser.post(`/data?key=big&value=${"x".repeat(16_384)}`)).status).toBe(500);
  expect(await data(browser)).toEqual({ a: "\0", c: "\0" });
});

test("startSession signs in a user who exists, and changes nothing for one who does not", async () => {
  const app = await startApp({ features });
  await app.signIn(email);
  const browser = await app.signIn("b@example.com");
  expect((await browser.post("/become/nobody")).status).toBe(500);
  expect([await who(browser), (await app.rows("_bothy_sessions")).length]).toEqual([
    "b@example.com",
    2,
  ]);
  await browser.post(`/become/${await idOf(app)}`);
  expect(await who(browser)).toBe(email);
});

test("a user lists their sessions and ends one, this one, or all", async () => {
  const app = await startApp();
  const [first, second, third] = [
    await app.signIn(email),
    await app.signIn(email),
    await app.signIn(email),
  ];
  const stranger = await app.signIn("b@example.com");
  passTime(1);
  const { browser, link } = await app.ask();
  await browser.get(link, { headers: { "user-agent": "Phone" } });
  const id = await idOf(app);
  const [newest, ...others] = await listSessions(app, id);
  expect([newest.userAgent, others.length]).toEqual(["Phone", 3]);
  expect(await revokeSessions(app, "someone else", { only: newest.id })).toBe(0);
  expect(await revokeSessions(app, id, { only: newest.id })).toBe(1);
  expect(await who(browser)).toBe(null);

  const copy = first.cookies.get("bothy_session");
  await first.post("/auth/signout");
  expect(first.cookies.size).toBe(0);
  first.cookies.set("bothy_session", copy);
  expect([await who(first), await who(third)]).toEqual([null, email]);
  await second.post("/auth/signout", { everywhere: 1 });
  expect([await who(third), await who(stranger)]).toEqual([null, "b@example.com"]);
});

test("a session lasts 60 days, and expired rows are swept", async () => {
  const app = await startApp();
  const browser = await app.signIn(email);
  await app.ask();
  passTime(59 * day);
  expect(await who(browser)).toBe(email);
  passTime(day + 1);
  expect([await who(browser), await listSessions(app, await idOf(app))]).toEqual([null, []]);
  await app.signIn(email);
  await app.ask("b@example.com");
  const counts = ["sessions", "sign_ins", "rate_limits"].map(
    async (name) => (await app.rows(`_bothy_${name}`)).length,
  );
  expect(await Promise.all(counts)).toEqual([1, 1, 2]);
});

describe("a websocket in another process", () => {
  async function setUp(use = []) {
    const start = await cluster();
    const live = {
      routes: [
        socket("/ws", { use: [signedIn, ...use] }, { message: (_ctx, ws, text) => ws.send(text) }),
      ],
    };
    const [here, there] = [
      await start(),
      await start({ features: [site, live], env: { PORT: "0" } }),
    ];
    const connect = (browser) => {
      const headers = {
        origin: there.config.BASE_URL,
        cookie: `bothy_session=${browser.cookies.get("bothy_session")}`,
      };
      const ws = new WebSocket(`ws://127.0.0.1:${there.server.port}/ws`, { headers });
      const closed = new Promise((resolve) => ws.on("close", resolve));
      return once(ws, "open").then(() => ({ ws, closed }));
    };
    return { here, connect };
  }

  test.each([
    ["its session is signed out", (_app, browser) => browser.post("/auth/signout")],
    ["all its user's sessions are revoked", async (app) => revokeSessions(app, await idOf(app))],
    ["its user is deleted", async (app) => submitTx(app, [op.delete(user, await idOf(app))])],
    ["its session expires", () => passTime(day + 1)],
  ])("is closed with 1008 when %s, and others stay", async (_name, end) => {
    const { here, connect } = await setUp();
    const browser = await here.signIn(email);
    const again = { cookies: new Map(browser.cookies) };
    passTime(59 * day);
    const [own, other] = [
      await connect(browser),
      await connect(await here.signIn("b@example.com")),
    ];
    await end(here, browser);
    expect(await own.closed).toBe(1008);
    await expect(connect(again)).rejects.toThrow("401");
    other.ws.send("still here");
    expect(String((await once(other.ws, "message"))[0])).toBe("still here");
  });

  test("is closed when its session ended during the handshake", async () => {
    const { here, connect } = await setUp([
      middleware(async (ctx) => void (await revokeSessions(ctx, ctx.user.id))),
    ]);
    expect(await (await connect(await here.signIn(email))).closed).toBe(1008);
  });
});

describe("signedIn", () => {
  const landing = async (app, browser, fields) =>
    location(await browser.get((await app.ask(email, browser, fields)).link));

  test("sends a person to sign in and then back, once, even in another browser", async () => {
    const app = await startApp();
    const browser = app.browser();
    const response = await browser.get("/app/report?year=2020&q=%C3%A9");
    expect([response.status, location(response)]).toEqual([303, "/"]);
    await browser.get("/app/avatar", { headers: { "sec-fetch-dest": "image" } });
    const { link } = await app.ask(email, browser);
    expect(location(await app.browser().post(link, { email }))).toBe(
      "/app/report?year=2020&q=%C3%A9",
    );
    expect(await landing(app, browser)).toBe("/app/report?year=2020&q=%C3%A9");
    expect(await landing(app, browser)).toBe("/");
  });

  test("sends htmx's whole page away, and back to the page and not the fragment", async () => {
    const app = await startApp({ env: { SIGN_IN_PATH: "/auth/send" } });
    const browser = app.browser();
    const headers = {
      "hx-request": "true",
      "hx-current-url": `${app.config.BASE_URL}/app/inbox#top`,
    };
    const response = await browser.get("/app/fragment", { headers });
    expect([response.headers.get("hx-redirect"), location(response)]).toEqual(["/auth/send", null]);
    expect(await landing(app, browser)).toBe("/app/inbox#top");
  });

  test("brings a refused form back to the page that it was on", async () => {
    const app = await startApp();
    const browser = app.browser();
    await browser.post(
      "/app/save",
      {},
      { headers: { referer: `${app.config.BASE_URL}/app/form` } },
    );
    expect(await landing(app, browser)).toBe("/app/form");
  });

  test("answers 401 to a program, and where a redirect would loop", async () => {
    const app = await startApp({ env: { SIGN_IN_PATH: "/app" } });
    const response = await app.request("/app/x", { headers: { accept: "application/json" } });
    expect([response.status, (await response.json()).code]).toEqual([401, "E_SIGNED_OUT"]);
    expect((await app.request("/app")).status).toBe(401);
  });

  test("never leads off the site", async () => {
    const app = await startApp({ env: { SIGN_IN_LIMIT_PER_ADDRESS: "30" } });
    const evil = "evil.example.com";
    const tricks = [
      `https://${evil}/x`,
      `//${evil}`,
      `/\\${evil}`,
      `/.//${evil}`,
      `/\t/${evil}`,
      "javascript:alert(1)",
    ];
    const base = app.config.BASE_URL;
    for (const next of [
      ...tricks,
      `${base}//${evil}`,
      `${base}@${evil}`,
      `blob:${base}/x`,
      "/auth/verify/x",
    ]) {
      expect(await landing(app, app.browser(), { next })).toBe("/");
    }
    const browser = app.browser();
    browser.cookies.set("bothy_return", `//${evil}`);
    expect(await landing(app, browser)).toBe("/");
    expect(await landing(app, browser, { next: "/app/é\r\n?a=\0b" })).toBe("/app/%C3%A9?a=%00b");
  });
});

describe("a test's signIn", () => {
  test("makes the user as emailAuth would, and sends nothing", async () => {
    const createUser = (ctx, email) =>
      submitTx(ctx, [op.put(user, { email, foo: "made", joinedAt: op.now })]);
    const app = await startApp({ features: [emailAuth({ createUser }), site] });
    for (let count = 0; count < 40; count++) await app.signIn(" A@example.com");
    expect([await app.rows("user"), app.mail]).toMatchObject([[{ email, foo: "made" }], []]);
    await expect(app.signIn("nobody")).rejects.toMatchObject({ code: "E_AUTH_ADDRESS" });
  });

  test("fills in what a user requires where there is no emailAuth", async () => {
    const fields = {
      email: z.email(),
      name: z.string().min(3),
      credits: z.int().default(7),
      big: z.bigint().default(2n ** 62n + 1n),
      at: z.date(),
    };
    const app = await startApp({
      features: [site],
      schema: { people: doc("user", fields, { unique: ["email"] }) },
    });
    const person = await (await (await app.signIn(email)).get("/app")).json();
    expect(person).toMatchObject({
      email,
      credits: 7,
      big: String(2n ** 62n + 1n),
      name: expect.any(String),
    });
  });
});

test("requests that come together each get their own user, and an ended session none", async () => {
  const app = await startApp();
  const emails = ["a", "b", "c", "d"].map((name) => `${name}@example.com`);
  const browsers = [];
  for (const address of emails) browsers.push(await app.signIn(address));
  const stranger = app.browser();
  stranger.cookies.set("bothy_session", "made-up");
  const everyone = () => Promise.all([...browsers, stranger, ...browsers].map(who));
  const nobody = await who(app.browser());
  expect(await everyone()).toEqual([...emails, nobody, ...emails]);

  const underWay = everyone();
  await revokeSessions(app, await idOf(app));
  const remaining = [nobody, ...emails.slice(1)];
  expect(await everyone()).toEqual([...remaining, nobody, ...remaining]);
  await underWay;
});

test.runIf(onPostgres)("sessions that are read together take one statement", async () => {
  const app = await startApp();
  await app.signIn(email);
  const userId = await idOf(app);
  const stored = await Promise.all([
    insertSession(app, { userId, data: { n: 1 } }),
    insertSession(app, { data: { n: 2 } }),
  ]);
  const statements = countStatements("from _bothy_sessions");

  const found = await Promise.all(stored.map(({ session }) => readSession(app, session.id)));
  expect(found).toEqual([
    { session: stored[0].session, user: expect.objectContaining({ id: userId, email }) },
    { session: stored[1].session, user: undefined },
  ]);
  expect(statements()).toBe(1);
});
