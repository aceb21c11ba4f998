import { expect, test } from "vitest";
import { z } from "zod";
import { op, transact } from "../db/index.ts";
import { standIn } from "../outbound/stand-in.fixture.ts";
import { redirect } from "../web/response/handler-results.ts";
import { get, post } from "../web/routing/route-builders.ts";
import {
  cluster,
  linkAndCode,
  location,
  passTime,
  site,
  startApp,
  user,
  who,
} from "./auth.fixture.ts";
import { emailAuth } from "./email-auth.ts";
import { OnceField, submitOnce } from "./once.tsx";

const email = "a@example.com";
const onceIn = async (response) => /name="_once" value="([^"]+)"/.exec(await response.text())[1];

/** A browser with the same cookies, which like the first click of two keeps its answer to itself. */
function twin(app, browser) {
  const copy = app.browser();
  for (const cookie of browser.cookies) copy.cookies.set(...cookie);
  return copy;
}

test("a link, a code or a confirmation that comes twice gives one session, to that browser only", async () => {
  const start = await cluster();
  const [app, other] = [await start(), await start()];
  const ways = {
    link: (browser, { link }) => browser.get(link),
    code: (browser, { code }) => browser.post("/auth/code", { code }),
    confirm: (browser, { link }) => browser.post(link, { email }),
    prefetched: (browser, { link }) => browser.post(link, { email }),
  };
  for (const [name, use] of Object.entries(ways)) {
    const asked = await app.ask(email, app.browser(), { next: "/app/page" });
    const browser = ["link", "code"].includes(name) ? asked.browser : app.browser();
    const stranger = app.browser();
    await stranger.get(asked.link);
    if (name === "confirm") await browser.get(asked.link);
    if (name === "prefetched") await browser.get(asked.link, { headers: { purpose: "prefetch" } });
    const late = twin(app, browser);

    const both = await Promise.all([use(twin(other, browser), asked), use(browser, asked)]);
    expect([...both, await use(browser, asked)].map(location)).toEqual(Array(3).fill("/app/page"));
    expect([await who(browser), (await app.rows("_bothy_sessions")).length]).toEqual([email, 1]);
    expect(location(await use(stranger, asked))).toContain("/auth/fail/");

    await browser.post("/auth/signout");
    expect(location(await use(late, asked))).toContain("/auth/fail/");
    expect(await app.rows("_bothy_sessions")).toEqual([]);
  }
});

test("a code can come twice on its last try, but not be guessed afterwards, nor used much later", async () => {
  const app = await startApp();
  const guess = async (browser, code, times) => {
    const wrong = code === "000000" ? "000001" : "000000";
    for (let count = 0; count < times; count++) await browser.post("/auth/code", { code: wrong });
  };
  const { browser, code, link } = await app.ask();
  const [first, guesser, late] = [1, 2, 3].map(() => twin(app, browser));
  await guess(browser, code, 4);
  await Promise.all([first, browser].map((one) => one.post("/auth/code", { code })));
  expect([await who(first), await who(browser)]).toEqual([email, email]);

  await guess(guesser, code, 1);
  await guesser.post("/auth/code", { code });
  passTime(31);
  await late.get(link);
  expect([await who(guesser), await who(late)]).toEqual([null, null]);
});

test("a sign-in form that comes twice sends one mail, whose code works after either answer", async () => {
  const start = await cluster();
  const env = { SIGN_IN_LIMIT_PER_CLIENT: "3" };
  const [one, two] = [await start({ env }), await start({ env })];
  const form = { email, _once: await onceIn(await one.request("/auth/send")) };
  const browsers = [one.browser(), two.browser()];
  const answers = await Promise.all(browsers.map((browser) => browser.post("/auth/send", form)));
  expect(answers.map(location)).toEqual(["/auth/sent/", "/auth/sent/"]);

  const mails = [...one.mail, ...two.mail];
  expect(mails).toHaveLength(1);
  for (const browser of browsers) {
    await browser.post("/auth/code", { code: linkAndCode(mails[0].text).code });
    expect(await who(browser)).toBe(email);
  }
  await one.ask("b@example.com", one.browser(), { _once: form._once });
  expect(one.mail.at(-1).to).toBe("b@example.com");
});

test("a second send is not told that a mail went which the first failed to send", async () => {
  const features = [emailAuth({ checkAddress: () => "Not today." }), site];
  const app = await startApp({ features });
  const send = () => app.browser().post("/auth/send", { email, _once: "same" });
  expect((await Promise.all([send(), send()])).map(({ status }) => status)).toEqual([422, 422]);
});

test("a second send gets the first's refusal, though the captcha's token is spent", async () => {
  const passed = { json: { success: true, hostname: "localhost", action: "sign_in" } };
  const { url } = await standIn(passed, { json: { success: false } });
  const app = await startApp({
    features: [emailAuth({ checkAddress: () => "Not today." })],
    env: { TURNSTILE_SITE_KEY: "site", TURNSTILE_SECRET_KEY: "secret", TURNSTILE_URL: url },
  });
  const form = { email, _once: "same", "cf-turnstile-response": "token" };
  const send = async (fields) => (await app.browser().post("/auth/send", fields)).text();
  for (const page of await Promise.all([send(form), send(form)])) {
    expect(page).toContain("Not today.");
  }
  expect(await send({ ...form, email: "b@example.com" })).toContain("robots");
  passTime(31);
  expect(await send(form)).toContain("robots");
});

test("submitOnce changes a cookie, and takes the same form again after half a minute", async () => {
  const put = () => op.put(user, { email: `${Math.random()}@example.com`, joinedAt: op.now });
  const routes = [post("/", async (ctx) => [await submitOnce(ctx, [put()])])];
  const browser = (await startApp({ features: [{ routes }] })).browser();
  const cookies = new Set();
  for (const [seconds, writes] of [
    [0, true],
    [20, false],
    [11, true],
  ]) {
    passTime(seconds);
    expect(await (await browser.post("/", { _once: "same" })).json()).toEqual([writes]);
    cookies.add(browser.cookies.get("bothy_once"));
  }
  expect(cookies.size).toBe(3);
});

test("submitOnce skips only a form that has been written, with the same values", async () => {
  const wrote = [];
  async function save(ctx) {
    const put = () => op.put(user, { email: `${Math.random()}@example.com`, joinedAt: op.now });
    const clash = ctx.form.foo === "clash" && wrote.length < 9 ? [op.match(user, "none", {})] : [];
    wrote.push(await submitOnce(ctx, [put(), ...clash]), await submitOnce(ctx, [put()]));
    return redirect("/");
  }
  const form = z.strictObject({ foo: z.string() });
  const routes = [get("/", () => <OnceField />), post("/", { form }, save)];
  const app = await startApp({ features: [{ routes }] });
  const page = await app.request("/");
  expect(page.headers.get("cache-control")).toContain("no-store");
  const _once = await onceIn(page);
  const usersAfter = async (...forms) => {
    await Promise.all(forms.map((fields) => app.browser().post("/", fields)));
    return (await app.rows("user")).length / 2;
  };

  expect(await usersAfter({ _once, foo: "a" }, { _once, foo: "a" })).toBe(1);
  expect(wrote.toSorted()).toEqual([false, false, true, true]);
  expect(await usersAfter({ _once, foo: "clash" })).toBe(1);
  expect(await usersAfter({ _once, foo: "b" })).toBe(2);
  expect(await usersAfter({ foo: "a" }, { foo: "a" })).toBe(4);
  expect(await usersAfter({ _once, foo: "clash" })).toBe(5);
  expect(await usersAfter({ _once: await onceIn(await app.request("/")), foo: "a" })).toBe(6);
});

test("submitOnce writes once inside a transaction that runs again after a conflict", async () => {
  const put = () => op.put(user, { email: `${Math.random()}@example.com`, joinedAt: op.now });
  const routes = [post("/", (ctx) => transact(ctx, (tx) => submitOnce(tx, [put()])))];
  const app = await startApp({ features: [{ routes }] });
  const sends = [1, 2, 3, 4].map(() => app.browser().post("/", { _once: "same" }));
  expect((await Promise.all(sends)).map(({ status }) => status)).toEqual([200, 200, 200, 200]);
  expect(await app.rows("user")).toHaveLength(1);
});
