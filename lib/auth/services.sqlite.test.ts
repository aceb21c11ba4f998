import { describe, expect, test } from "vitest";
import { smtpServer, standIn } from "../outbound/stand-in.fixture.ts";
import { captureLog, linkAndCode, startApp, who } from "./auth.fixture.ts";

const email = "a@example.com";
const MAIL_FROM = "app@example.com";
const form = ({ body }) => Object.fromEntries(new URLSearchParams(body));

test("a link that came by SMTP signs in, and production's log never has it", async () => {
  const logged = captureLog();
  const { url, received } = await smtpServer();
  const app = await startApp({
    env: { APP_ENV: "prod", LOG_LEVEL: "trace", MAIL_FROM, SMTP_URL: url },
  });
  const { browser } = await app.ask();
  const { link } = linkAndCode(received[0].source.replaceAll("=\r\n", ""));
  await browser.get(link);
  expect(await who(browser)).toBe(email);
  expect(await logged()).toContain("/auth/verify/:token");
  expect(await logged()).not.toMatch(/eyJ|No mail provider/);
});

test("a failed send is told to the person, is logged without the link, and costs none of their allowance", async () => {
  const logged = captureLog();
  const quote = ({ body }) => ({
    status: 422,
    json: { message: `Refused ${JSON.parse(body).text}` },
  });
  const { url } = await standIn(quote, { json: { id: "1" } });
  const env = {
    MAIL_FROM,
    RESEND_API_KEY: "key",
    RESEND_URL: url,
    SIGN_IN_LIMIT_PER_ADDRESS: "1",
    LOG_LEVEL: "error",
  };
  const app = await startApp({
    env: { ...env, BASE_URL: `https://${"long.".repeat(45)}example.com` },
  });
  const response = await app.browser().post("/auth/send", { email });
  expect([response.status, await app.rows("_bothy_sign_ins")]).toEqual([503, []]);
  expect(await response.text()).toMatch(/could not send the mail.*value="a@example.com"/);
  expect(await logged()).toContain("status 422");
  expect(await logged()).not.toContain("eyJ");
  await app.ask();
  expect(app.mail).toHaveLength(1);
});

const good = { success: true, score: 0.5, action: "sign_in", hostname: "localhost" };
const refused = (code, status = 200) => ({
  status,
  json: { success: false, "error-codes": [code] },
});

describe.each([
  ["RECAPTCHA", "g-recaptcha-response", "https://www.google.com/recaptcha/"],
  ["TURNSTILE", "cf-turnstile-response", "https://challenges.cloudflare.com"],
])("%s", (name, field, source) => {
  async function setUp(...answers) {
    const { url, received } = await standIn(...answers);
    const keys = {
      [`${name}_SITE_KEY`]: "site-key",
      [`${name}_SECRET_KEY`]: "hush",
      [`${name}_URL`]: url,
    };
    const app = await startApp({ env: { ...keys, SIGN_IN_LIMIT_PER_ADDRESS: "1" } });
    const send = async (token = "token") =>
      (await app.browser().post("/auth/send", { email, [field]: token })).status;
    return { app, received, send };
  }

  test("is on the form, and only the form's policy is widened", async () => {
    const { app } = await setUp();
    const response = await app.request("/auth/send");
    expect(await response.text()).toContain("site-key");
    expect(response.headers.get("content-security-policy")).toMatch(
      new RegExp(`script-src[^;]*${source}.*frame-src`),
    );
    expect((await app.request("/auth/sent/")).headers.get("content-security-policy")).not.toContain(
      source,
    );
  });

  test("passes a good token, and failures before it have not used up the address's allowance", async () => {
    const { received, send } = await setUp({ json: good });
    expect([await send(""), await send("x".repeat(20_000)), await send()]).toEqual([422, 422, 303]);
    expect(received.map(form)).toMatchObject([
      { secret: "hush", response: "token", remoteip: "127.0.0.1" },
    ]);
  });

  test.each([
    [refused("timeout-or-duplicate"), 422],
    [refused("invalid-input-response", 400), 422],
    [{ json: { ...good, hostname: "evil.example.com" } }, 422],
    [{ json: { ...good, action: "comment" } }, 422],
    [refused("invalid-input-secret"), 503],
    [{ json: "maintenance" }, 503],
  ])("answering %j gives %i and no mail", async (answer, status) => {
    const { app, send } = await setUp(answer);
    expect([await send(), app.mail]).toEqual([status, []]);
  });

  if (name === "RECAPTCHA") {
    test("refuses a low score, and is never asked twice about a token", async () => {
      const { send, received } = await setUp({ json: { ...good, score: 0.4 } }, { status: 500 });
      expect([await send(), await send(), received.length]).toEqual([422, 503, 2]);
    });
  } else {
    test("is asked again, under one key, after its own errors", async () => {
      const { send, received } = await setUp({ status: 500 }, refused("internal-error"), {
        json: good,
      });
      expect(await send()).toBe(303);
      expect(received.map((request) => form(request).idempotency_key)).toEqual(
        Array(3).fill(form(received[0]).idempotency_key),
      );
      expect(form(received[0]).idempotency_key).toHaveLength(36);
    });

    test("works with its test keys", async () => {
      const { send } = await setUp({ json: { success: true, hostname: "example.com" } });
      expect(await send("XXXX.DUMMY.TOKEN.XXXX")).toBe(303);
    });
  }
});

test.each([
  [{ json: { result: "deliverable", risk: "low" } }, undefined],
  [{ json: { result: "catch_all", risk: "medium", did_you_mean: null } }, undefined],
  [
    { json: { result: "undeliverable", risk: "high", did_you_mean: "a@example.org" } },
    "Did you mean a@example.org?",
  ],
  [{ json: { result: "do_not_send", risk: "unknown" } }, "cannot send mail to that address"],
  [{ json: { result: "deliverable", risk: "low", is_disposable_address: true } }, "throwaway"],
  [{ status: 429 }, undefined],
  ["reset", undefined],
])("where Mailgun answers %j the objection is %j", async (answer, objection) => {
  const { url, received } = await standIn(answer);
  const app = await startApp({ env: { MAILGUN_API_KEY: "key", MAILGUN_URL: url } });
  const response = await app.browser().post("/auth/send", { email });
  expect([response.status, app.mail.length]).toEqual(objection ? [422, 0] : [303, 1]);
  expect(await response.text()).toContain(objection ?? "");
  expect([received[0].headers.authorization, form(received[0])]).toEqual([
    `Basic ${btoa("api:key")}`,
    { address: email },
  ]);
});
