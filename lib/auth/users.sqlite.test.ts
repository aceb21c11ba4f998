import * as fc from "fast-check";
import { expect, test } from "vitest";
import { z } from "zod";
import { doc, op, submitTx } from "../db/index.ts";
import { sendMail } from "../outbound/mail/send-mail.ts";
import { configured, smtpServer, standIn } from "../outbound/stand-in.fixture.ts";
import { captureLog, startApp, who } from "./auth.fixture.ts";
import { normalAddress } from "./users.ts";

const userWith = (email) => ({ user: doc("user", { email }, { unique: ["email"] }) });
const schema = userWith(z.email({ pattern: z.regexes.html5Email }));
const signs = "!#$%&'*+-/=?^_`{|}~";

test.each([
  [" R&D@Example.com ", "r&d@example.com"],
  [`a.${signs}@example.com`, `a.${signs}@example.com`],
  ["a@BÜCHER.example", "a@xn--bcher-kva.example"],
  ["a@bu\u0308cher.example", "a@xn--bcher-kva.example"],
  ["a@faß.example", "a@xn--fa-hia.example"],
  ["a@пример.рф", "a@xn--e1afmkfd.xn--p1ai"],
  ["a@例え。テスト", "a@xn--r8jz45g.xn--zckzah"],
  ...[
    "a..b@example.com",
    ".a@example.com",
    '"a"@example.com',
    "jörg@example.com",
    "=?utf-8?q?b=40example.org=3e?=@example.com",
    "a@bücher.example/x",
    "a@bücher%2eexample",
    "a@ü.example\r\nBcc: b@example.com",
    "a@b＠example.com",
    "a@１２７.0.0.1",
    "a@bücher",
  ].map((typed) => [typed, undefined]),
])("the address %j is %j", (typed, stored) => expect(normalAddress(typed)).toBe(stored));

test("whatever z.email() takes can sign in, and a browser's rule takes whatever can sign in", () => {
  const local = fc.string({ unit: fc.constantFrom(...`aZ9..${signs}"(, `), maxLength: 4 });
  const property = fc.property(local, fc.domain(), (name, domain) => {
    const typed = `${name}@${domain}`;
    const stored = normalAddress(typed);
    if (z.email().max(254).safeParse(typed).success) expect(stored).toBe(typed.toLowerCase());
    if (stored) expect(stored).toMatch(z.regexes.html5Email);
  });
  fc.assert(property, { seed: 1, numRuns: 500 });
});

test("both spellings of a domain are one account, also one that the app stored in Unicode", async () => {
  const plain = userWith(z.string());
  const app = await startApp({ schema: plain });
  await submitTx(app, [op.put(plain.user, { email: "b@bücher.example" })]);
  for (const domain of ["bücher.example", "xn--bcher-kva.example"]) {
    const { browser, code } = await app.ask(`r&d@${domain}`);
    await browser.post("/auth/code", { code });
    expect(await who(browser)).toBe("r&d@xn--bcher-kva.example");
    expect(await who(await app.signIn(`b@${domain}`))).toBe("b@bücher.example");
  }
  expect(await app.rows("user")).toHaveLength(2);
});

test("where the user's schema refuses a real address, so does the form, and the log says why", async () => {
  const logged = captureLog();
  const app = await startApp({ env: { LOG_LEVEL: "warn" } });
  const response = await app.browser().post("/auth/send", { email: "r&d@example.com" });
  expect([response.status, app.mail]).toEqual([422, []]);
  expect(await response.text()).toContain("cannot be used here");
  expect(await logged()).toContain("z.regexes.html5Email");
  const wider = await startApp({ schema });
  expect(await who(await wider.signIn("r&d@example.com"))).toBe("r&d@example.com");
});

test("no mail goes to a domain that cannot exist, though z.email() takes it", async () => {
  const app = await startApp({ schema });
  const response = await app.browser().post("/auth/send", { email: "ann@foo-.example" });
  expect([response.status, app.mail]).toEqual([422, []]);
});

test("a user from before the schema was tightened can still sign in", async () => {
  const user = doc("user", { email: z.email().endsWith("@work.example") }, { unique: ["email"] });
  const app = await startApp({ schema: { user } });
  await app.db.insert(user).values({ email: "ann@home.example" });
  const { browser, code } = await app.ask("ann@home.example");
  await browser.post("/auth/code", { code });
  expect(await who(browser)).toBe("ann@home.example");
});

test("the page that asks for the code shows an international domain in its own script", async () => {
  const app = await startApp({ schema });
  const { browser } = await app.ask("ann@пример.рф");
  for (const page of [await browser.get("/auth/sent/"), await browser.post("/auth/code", {})]) {
    expect(await page.text()).toContain("ann@пример.рф");
  }
});

test("each provider gets the address whole, with its domain in punycode", async () => {
  const mail = { to: `a${signs}@faß.example`, subject: "Hello", text: "Hello" };
  const expected = `a${signs}@xn--fa-hia.example`;
  const MAIL_FROM = "app@example.com";
  const [smtp, api] = [await smtpServer(), await standIn({ status: 202 })];
  for (const env of [
    { SMTP_URL: smtp.url },
    { RESEND_API_KEY: "key", RESEND_URL: api.url },
    { MAILERSEND_API_KEY: "key", MAILERSEND_URL: api.url },
  ]) {
    await sendMail(await configured({ MAIL_FROM, ...env }), mail);
  }
  expect(api.received.map(({ body }) => JSON.parse(body).to)).toEqual([
    [expected],
    [{ email: expected }],
  ]);
  // The test's server shows an envelope's domain in Unicode.
  expect(smtp.received[0].to).toEqual([mail.to]);
  expect(smtp.received[0].source).toContain(expected);
});
