import { decodeJwt, decodeProtectedHeader, SignJWT, UnsecuredJWT } from "jose";
import { describe, expect, test } from "vitest";
import { z } from "zod";
import { doc, lookup, op, submitTx } from "../db/index.ts";
import { readLog } from "../db/log/log.ts";
import { signingKeys } from "../system/signing.ts";
import { httpError } from "../web/response/handler-results.ts";
import {
  captureLog,
  cluster,
  linkAndCode,
  location,
  passTime,
  secret,
  site,
  startApp,
  user,
  who,
} from "./auth.fixture.ts";
import { emailAuth } from "./email-auth.ts";

const email = "a@example.com";
const failed = (reason) => `/auth/fail/?reason=${reason}`;
const otherThan = (code) => (code === "000000" ? "000001" : "000000");

describe("the link", () => {
  test("signs in with one click in the browser that asked, once", async () => {
    const app = await startApp();
    const { browser, link, response } = await app.ask();
    expect(location(response)).toBe("/auth/sent/");
    expect(await (await browser.get("/auth/sent/")).text()).toContain(email);
    expect(await app.rows("user")).toEqual([]);
    expect(location(await browser.get(link))).toBe("/");
    expect(await who(browser)).toBe(email);

    await browser.post("/auth/signout");
    const again = await browser.get(link, { redirect: "follow" });
    expect(await again.text()).toContain("used already");
    expect(await who(browser)).toBe(null);
  });

  test("a mail scanner's HEAD, GET and empty post sign nobody in and leave it usable", async () => {
    const app = await startApp();
    const { browser, link } = await app.ask();
    const before = await app.rows("_bothy_sign_ins");
    const scanner = app.browser();
    expect((await scanner.request(link, { method: "HEAD" })).status).toBe(200);
    const page = await (await scanner.get(link)).text();
    expect(page).toContain('name="email"');
    expect(page).not.toContain(email);
    expect((await scanner.post(link)).status).toBe(422);
    expect([...scanner.cookies.keys()]).toEqual(["bothy_sign_in"]);
    expect(await app.rows("_bothy_sign_ins")).toEqual(before);
    expect(await app.rows("_bothy_sessions")).toEqual([]);
    await browser.get(link);
    expect(await who(browser)).toBe(email);
  });

  test("is not spent by a HEAD or a prefetch from the browser that asked", async () => {
    const app = await startApp();
    const { browser, link } = await app.ask();
    await browser.request(link, { method: "HEAD" });
    await browser.get(link, { headers: { "sec-purpose": "prefetch;prerender" } });
    expect(await who(browser)).toBe(null);
    await browser.get(link);
    expect(await who(browser)).toBe(email);
  });

  test("in another browser needs the address, and signs in only that browser", async () => {
    const app = await startApp();
    const { browser, link } = await app.ask();
    const phone = (await app.ask("other@example.com")).browser;
    expect((await phone.get(link)).status).toBe(200);
    const wrong = await phone.post(link, { email: "other@example.com" });
    expect([wrong.status, await who(phone)]).toEqual([422, null]);
    expect(await wrong.text()).toContain("different address");
    await phone.post(link, { email: " A@example.com" });
    expect([await who(phone), await who(browser)]).toEqual([email, null]);
  });

  test("cannot be confirmed by another site's form", async () => {
    const app = await startApp();
    const { link } = await app.ask();
    const victim = app.browser();
    const response = await victim.post(
      link,
      { email },
      { headers: { origin: "https://evil.example.com" } },
    );
    expect([response.status, await who(victim)]).toEqual([403, null]);
  });

  test("lasts an hour", async () => {
    const app = await startApp();
    const [early, late] = [await app.ask(), await app.ask()];
    passTime(3500);
    expect(location(await early.browser.get(early.link))).toBe("/");
    passTime(101);
    expect(location(await late.browser.get(late.link))).toBe(failed("link-expired"));
  });

  test("is refused with another algorithm, purpose or key, or no expiry", async () => {
    const app = await startApp();
    const { browser, link } = await app.ask();
    const token = link.split("/").at(-1);
    const claims = decodeJwt(token);
    expect(decodeProtectedHeader(token)).toEqual({ alg: "HS256" });
    expect(JSON.stringify(claims)).not.toContain(email);
    const [key] = signingKeys(app, "sign-in");
    const signed = (payload, alg = "HS256", by = key) =>
      new SignJWT(payload).setProtectedHeader({ alg }).sign(by);
    for (const forged of [
      new UnsecuredJWT(claims).encode(),
      await signed(claims, "HS512"),
      await signed({ ...claims, aud: "unsubscribe" }),
      await signed({ ...claims, exp: undefined }),
      await signed(claims, "HS256", signingKeys(app, "flash")[0]),
      token.slice(0, -5),
      "%ff",
    ]) {
      expect(location(await browser.get(`/auth/verify/${forged}`))).toBe(failed("link-invalid"));
    }
    expect(location(await browser.get(`/auth/verify/${await signed(claims)}`))).toBe("/");
  });

  test("gives one session when many use it and its code at once, in two processes", async () => {
    const start = await cluster();
    const [one, two] = [await start(), await start()];
    const { browser, link, code } = await one.ask();
    const uses = [one, two, one, two, one, two].map((app) => app.browser().post(link, { email }));
    const landed = (await Promise.all([...uses, browser.post("/auth/code", { code })])).map(
      location,
    );
    expect(landed.filter((path) => path === "/")).toHaveLength(1);
    expect(await one.rows("_bothy_sessions")).toHaveLength(1);
  });

  test("starts with BASE_URL whatever the request says its host is", async () => {
    const app = await startApp({ env: { BASE_URL: "https://example.com" } });
    const headers = {
      host: "evil.example.com",
      "x-forwarded-host": "evil.example.com",
      "sec-fetch-site": "same-origin",
    };
    await app.browser().post("http://evil.example.com/auth/send", { email }, { headers });
    expect(linkAndCode(app.mail[0].text).link).toMatch(/^https:\/\/example\.com\/auth\/verify\//);
  });

  test("and the code outlive a rotation of the secret while the old one is listed", async () => {
    const start = await cluster();
    const before = await start();
    const [byLink, byCode] = [await before.ask(), await before.ask()];
    const APP_SECRET = "fedcba9876543210".repeat(3);
    const dropped = await start({ env: { APP_SECRET } });
    expect(location(await dropped.browser().post(byLink.link, { email }))).toBe(
      failed("link-invalid"),
    );
    const rotated = await start({ env: { APP_SECRET, APP_SECRET_OLD: secret } });
    expect(location(await rotated.browser().post(byLink.link, { email }))).toBe("/");
    const sameBrowser = rotated.browser();
    for (const cookie of byCode.browser.cookies) sameBrowser.cookies.set(...cookie);
    expect(location(await sameBrowser.post("/auth/code", { code: byCode.code }))).toBe("/");
  });
});

describe("the code", () => {
  test("signs in despite spaces, and spends the link", async () => {
    const app = await startApp();
    const { browser, link, code } = await app.ask();
    await browser.post("/auth/code", { code: ` ${code.slice(0, 3)}\u00a0${code.slice(3)}\n` });
    expect(await who(browser)).toBe(email);
    expect(location(await app.browser().post(link, { email }))).toBe(failed("link-used"));
  });

  test("is spent by the link, but not by looking at the link elsewhere", async () => {
    const app = await startApp();
    const [used, seen] = [await app.ask(), await app.ask()];
    await app.browser().post(used.link, { email });
    expect(location(await used.browser.post("/auth/code", { code: used.code }))).toBe(
      failed("code-expired"),
    );
    await app.browser().get(seen.link);
    expect(location(await seen.browser.post("/auth/code", { code: seen.code }))).toBe("/");
  });

  test("works on the fifth try, and what is not six digits is no try", async () => {
    const app = await startApp();
    const { browser, code } = await app.ask();
    for (const guess of [...Array(4).fill(otherThan(code)), "", "12345", "abcdef", "\0"]) {
      expect((await browser.post("/auth/code", { code: guess })).status).toBe(422);
    }
    await browser.post("/auth/code", { code });
    expect(await who(browser)).toBe(email);
  });

  test("is dead after five wrong tries, even when sent at once, while the link lives", async () => {
    const app = await startApp();
    const { browser, link, code } = await app.ask();
    await Promise.all(
      Array.from({ length: 12 }, () => browser.post("/auth/code", { code: otherThan(code) })),
    );
    expect(await app.rows("_bothy_sign_ins")).toMatchObject([{ code_tries: 5 }]);
    expect(location(await browser.post("/auth/code", { code }))).toBe(failed("code-tries"));
    expect(location(await browser.get(link))).toBe("/");
  });

  test("lasts ten minutes, and only in the browser that asked", async () => {
    const app = await startApp();
    const [early, late] = [await app.ask(), await app.ask()];
    expect(location(await app.browser().post("/auth/code", { code: early.code }))).toBe(
      failed("code-expired"),
    );
    passTime(550);
    expect(location(await early.browser.post("/auth/code", { code: early.code }))).toBe("/");
    passTime(51);
    expect(location(await late.browser.post("/auth/code", { code: late.code }))).toBe(
      failed("code-expired"),
    );
  });

  test("of an earlier mail still works after asking again", async () => {
    const app = await startApp();
    const first = await app.ask();
    await app.ask(email, first.browser);
    await first.browser.post("/auth/code", { code: first.code });
    expect(await who(first.browser)).toBe(email);
  });
});

describe("users", () => {
  test("an address is one user whatever its case and spaces", async () => {
    const app = await startApp();
    for (const typed of [email, " A@Example.com "]) {
      const { browser, link } = await app.ask(typed);
      await browser.get(link);
      expect(await who(browser)).toBe(email);
    }
    expect(await app.rows("user")).toHaveLength(1);
  });

  test("one whom the app stored with capitals is found", async () => {
    const app = await startApp();
    await submitTx(app, [op.put(user, { email: "A@Example.com", joinedAt: op.now })]);
    const { browser, link } = await app.ask();
    await browser.get(link);
    expect(await who(browser)).toBe("A@Example.com");
  });

  test("simultaneous first sign-ins in two processes make one user, and all succeed", async () => {
    const start = await cluster();
    const [one, two] = [await start(), await start()];
    const asked = [await one.ask(), await two.ask(), await one.ask(), await two.ask()];
    await Promise.all(asked.map(({ browser, link }) => browser.get(link)));
    expect(await Promise.all(asked.map(({ browser }) => who(browser)))).toEqual(
      Array(4).fill(email),
    );
    expect(await one.rows("user")).toHaveLength(1);
  });

  test("replies are the same with and without an account", async () => {
    const app = await startApp();
    await app.signIn(email);
    const replies = async (address) => {
      const { browser, response, code } = await app.ask(address);
      const all = [
        response,
        await browser.get("/auth/sent/"),
        await browser.post("/auth/code", { code: otherThan(code) }),
      ];
      return Promise.all(
        all.map(async (r) => [
          r.status,
          [...r.headers.keys()],
          (await r.text()).replace(address, ""),
        ]),
      );
    };
    expect(await replies("b@example.com")).toEqual(await replies(email));
  });

  test("a createUser that throws signs nobody in and leaves the link usable", async () => {
    let open = false;
    const createUser = async (ctx, email) => {
      await submitTx(ctx, [op.put(user, { email, foo: "new", joinedAt: op.now })]);
      if (!open) throw httpError(403, "Ask for an invitation.");
    };
    const app = await startApp({ features: [emailAuth({ createUser, home: "/app" }), site] });
    const { browser, link } = await app.ask();
    expect(await (await browser.get(link)).text()).toContain("Ask for an invitation.");
    expect(await app.rows("user")).toEqual([]);
    open = true;
    expect(location(await browser.get(link))).toBe("/app");
    expect(await lookup(app, user, { email })).toMatchObject({ foo: "new" });
  });

  test("mistakes in the options and the schema are named", async () => {
    expect(() => emailAuth({ createUsr: () => {} })).toThrow('Did you mean "createUser"?');
    expect(() => emailAuth({ pages: { snet: () => "" } })).toThrow(
      '"snet" is not one of its pages',
    );
    const app = await startApp({ schema: { user: doc("user", { email: z.email() }) } });
    expect((await app.browser().post("/auth/send", { email })).status).toBe(500);
    expect(app.mail).toEqual([]);
    await expect(app.signIn(email)).rejects.toMatchObject({ code: "E_AUTH_SCHEMA" });
    const idle = await startApp({ features: [emailAuth({ createUser: () => {} })] });
    await expect(idle.signIn(email)).rejects.toMatchObject({ code: "E_AUTH_NO_USER" });
  });
});

test("what is not one address gets the form again, as text, and no mail", async () => {
  const app = await startApp();
  const bad = [
    "",
    "a",
    "a@example.com, b@example.com",
    "a@example.com\r\nBcc: b@example.com",
    "a\0@example.com",
  ];
  for (const typed of [
    ...bad,
    `${"a".repeat(250)}@example.com`,
    '"><script>',
    undefined,
    new Blob([email]),
  ]) {
    const response = await app.browser().post("/auth/send", { email: typed });
    expect(response.status).toBe(422);
    const page = await response.text();
    expect(page).toContain("does not look like an email address");
    expect(page).not.toContain("<script>");
  }
  expect([app.mail, await app.rows("_bothy_sign_ins")]).toEqual([[], []]);
});

test("an app's own pages, mail and address check are used", async () => {
  const auth = emailAuth({
    pages: {
      signIn: ({ reason, error }) => <p>{`${reason}: ${error}`}</p>,
      failed: ({ reason }) => <p>{reason}</p>,
    },
    mail: (_ctx, { email, code }) => ({ subject: `Hello ${email}`, text: code }),
    checkAddress: (_ctx, email) => (email.endsWith("@example.com") ? undefined : "Staff only."),
  });
  const app = await startApp({ features: [auth, site] });
  const refused = await app.browser().post("/auth/send", { email: "a@example.org" });
  expect(await refused.text()).toBe("<p>address-refused: Staff only.</p>");
  expect(await (await app.request("/auth/fail/?reason=constructor")).text()).toBe(
    "<p>link-invalid</p>",
  );
  const { code } = await app.ask();
  expect(app.mail).toMatchObject([{ to: email, subject: `Hello ${email}`, text: code }]);
});

test("tokens, codes and cookies stay out of the database, the change log, production's log and Referer", async () => {
  const logged = captureLog();
  const app = await startApp({
    env: { APP_ENV: "prod", LOG_LEVEL: "trace", DEBUG_REQUESTS: "true" },
  });
  const browser = app.browser();
  await browser.post("/auth/send", { email });
  const withMail = await logged();
  expect(withMail).toContain("No mail provider is set");
  const { link, code } = linkAndCode(JSON.parse(withMail.match(/^.*Mail to .*$/m)[0]).msg);
  const stored = JSON.stringify(
    (await app.rows("_bothy_sign_ins")).map(({ created_at, expires_at, ...row }) => row),
  );

  expect((await app.request(link)).headers.get("referrer-policy")).toBe("strict-origin");
  await app.request(`${link}/`);
  await app.request(link, { method: "PUT" });
  await browser.post("/auth/code", { code });
  expect(await who(browser)).toBe(email);
  const everything = [
    stored,
    (await logged()).replace(/^.*Mail to .*$/m, ""),
    JSON.stringify([await app.rows("_bothy_sessions"), await readLog(app, 0)]),
  ].join();
  for (const text of [link.split(".").at(-1), ...browser.cookies.values()])
    expect(everything).not.toContain(text);
  expect(everything).not.toMatch(new RegExp(`\\b${code}\\b`));
});

test("in dev the link and the code are printed on lines of their own, and shown at /dev/mail", async () => {
  const logged = captureLog();
  const app = await startApp({ env: { APP_ENV: "dev", LOG_LEVEL: "warn" } });
  const { link, code } = await app.ask();
  expect(linkAndCode(await logged())).toEqual({ link, code });
  const mailbox = await (await app.request("/dev/mail")).text();
  expect(mailbox).toContain(`<a href="${link}">`);
  const html = await app.request(/\/dev\/mail\/[\w-]+/.exec(mailbox)[0]);
  expect(await html.text()).toBe(app.mail[0].html);
  expect(html.headers.get("content-security-policy")).toContain("default-src 'none'");
});

test.each(["prod", "staging"])("%s has no /dev/mail, and keeps no mail", async (APP_ENV) => {
  const app = await startApp({ env: { APP_ENV } });
  await app.ask();
  expect([(await app.request("/dev/mail")).status, app.mail]).toEqual([404, []]);
});

test("a new user's nullable fields are null, with emailAuth and without", async () => {
  const fields = { email: z.email(), bio: z.string().nullable(), seenAt: z.date().nullable() };
  const schema = { user: doc("user", fields, { unique: ["email"] }) };
  for (const features of [[], [emailAuth()]]) {
    const app = await startApp({ schema, features });
    await app.signIn(email);
    expect(await app.db.select().from(schema.user)).toMatchObject([{ bio: null, seenAt: null }]);
  }
});
