import * as fc from "fast-check";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { raw } from "../../html/markup.ts";
import { configured, smtpServer, standIn } from "../stand-in.fixture.ts";
import { formatAddress, parseAddress } from "./address.ts";
import { plainText } from "./plain-text.ts";
import { sendMail } from "./send-mail.ts";
import { sentMail } from "./sent-mail.ts";

const MAIL_FROM = "App, Inc. <app@example.com>";
const mail = {
  to: "Doe; Ann <a@example.com>",
  replyTo: "help@example.com",
  subject: "Hello",
  html: <p>1 &lt; 2</p>,
};
const content = { subject: "Hello", text: "1 < 2", html: "<p>1 &lt; 2</p>" };

test("the text part keeps paragraphs, lists and a user's markup as text, with each link on its own line", () => {
  const html = (
    <html lang="en">
      <head>
        <title>Unseen</title>
      </head>
      <body>
        <h1>Hi {"<b>&amp;'"}</h1>
        <p>
          Please <a href="https://example.com/?a=1&b=2">confirm</a> now<b>!</b>
          <br />
          Or <a href="https://example.com/x">https://example.com/x</a>
        </p>
        <ul>
          <li>One</li>
          <li>
            <img src="x.png" alt="Two" />
          </li>
        </ul>
        <pre>{"a\n  b"}</pre>
        {raw(
          '<style>p{}</style><!-- no --><table><tr><td title="a>b">1</td><td>&#x1F600;&#9999999;</td></tr></table>',
        )}
      </body>
    </html>
  );
  expect(plainText(String(html)).split("\n\n")).toEqual([
    "Hi <b>&amp;'",
    "Please confirm\nhttps://example.com/?a=1&b=2\nnow!\nOr\nhttps://example.com/x",
    "- One\n- Two",
    "a\n  b",
    "1 😀&#9999999;",
  ]);
});

const awkward = fc.string({
  unit: fc.constantFrom(..."<>&\"'@,;\\ \r\n\0aé#1", "&amp;", "<p>", "a@example.com"),
});

test("any text comes through the text part with only its spacing changed", async () => {
  const tidy = (text) => text.trim().replace(/\s+/g, " ");
  const property = fc.property(
    awkward,
    (text) => plainText(String(<p title={text}>{text}</p>)) === tidy(text),
  );
  await fc.assert(property, { seed: 1, numRuns: 500 });
});

test("any text is refused as an address, or gives one mailbox on one line", async () => {
  const property = fc.property(awkward, fc.constantFrom("", " <a@example.com>"), (text, end) => {
    const address = parseAddress(text + end);
    if (end) expect(address.email).toBe("a@example.com");
    if (!address) return;
    expect(address.email).toMatch(/^[^@\s,;<>]+@[^@\s,;<>]+$/);
    expect(formatAddress(address)).not.toMatch(/\p{Cc}/u);
  });
  await fc.assert(property, { seed: 1, numRuns: 500 });
});

test("in a test mail is only kept, even where the shell names a provider", async () => {
  const { url, received } = await standIn();
  for (const [key, value] of Object.entries({ RESEND_API_KEY: "k", RESEND_URL: url, MAIL_FROM }))
    vi.stubEnv(key, value);
  onTestFinished(() => void vi.unstubAllEnvs());
  const ctx = await configured();
  const Later = async () => "later";
  await sendMail(ctx, { to: ["a@example.com", "b@example.com"], subject: "Hi", html: <Later /> });
  expect([sentMail(ctx), received]).toMatchObject([
    [{ to: "a@example.com, b@example.com", text: "later" }],
    [],
  ]);
});

test.each([
  [{ to: "a@example.com\r\nBcc: b@example.com" }, '"to" is'],
  [{ to: "a@example.com,b@example.com" }, "not one address"],
  [{ to: undefined }, '"to" is undefined'],
  [{ to: Array(51).fill("a@example.com") }, "1 to 50"],
  [{ replyTo: "help" }, '"replyTo" is "help"'],
  [{ subject: "\n" }, '"subject"'],
  [{ html: undefined }, "no body"],
  [{ html: "<p>Hi</p>" }, "raw(html)"],
])("a faulty mail is refused: %#", async (change, message) => {
  const ctx = await configured();
  await expect(sendMail(ctx, { ...mail, ...change })).rejects.toThrow(message);
  expect(sentMail(ctx)).toEqual([]);
});

test.each([
  [{ RESEND_API_KEY: "k" }, "MAIL_FROM is not set: RESEND_API_KEY needs"],
  [{ MAIL_FROM, MAIL_PROVIDER: "smtp" }, "SMTP_URL is not set"],
  [
    { MAIL_FROM, RESEND_API_KEY: "k", MAILERSEND_API_KEY: "k" },
    "MAIL_PROVIDER is not set: it must choose",
  ],
  [{ MAIL_FROM: "App" }, "must be an address"],
  [{ TURNSTILE_SITE_KEY: "k" }, "TURNSTILE_SECRET_KEY is not set"],
])("the settings %j stop the start", async (env, message) => {
  await expect(configured(env)).rejects.toThrow(message);
});

describe("SMTP", () => {
  test("delivers both parts, and a line break in a subject or name adds no header", async () => {
    const { url, received } = await smtpServer();
    const ctx = await configured({ MAIL_FROM, SMTP_URL: url });
    await sendMail(ctx, {
      ...mail,
      to: 'x@example.com, "\r\nBcc: y <a@example.com>',
      subject: "Hi\r\nBcc: z@example.com",
    });
    expect(received).toMatchObject([{ from: "app@example.com", to: ["a@example.com"] }]);
    expect(received[0].source).toMatch(
      /From: "App, Inc." <app@example.com>.*text\/plain.*1 < 2.*text\/html.*<p>/s,
    );
    expect(received[0].source).not.toMatch(/^Bcc/m);
  });

  test("a wrong password and a refused recipient are errors", async () => {
    const { url } = await smtpServer();
    const stranger = await configured({ MAIL_FROM, SMTP_URL: url.replace("word", "") });
    await expect(sendMail(stranger, mail)).rejects.toThrow("Bad password");
    const ctx = await configured({ MAIL_FROM, SMTP_URL: url });
    await expect(sendMail(ctx, { ...mail, to: "gone@example.com" })).rejects.toThrow(
      "No such user",
    );
    await expect(
      sendMail(ctx, { ...mail, to: ["a@example.com", "gone@example.com"] }),
    ).rejects.toThrow("refused gone@");
    expect(sentMail(ctx)).toEqual([]);
  });

  // 127.0.0.2 is loopback, but not one of the names that count as this machine.
  test.runIf(process.platform === "linux")(
    "another host gets nothing without TLS and a good certificate",
    async () => {
      const send = async (SMTP_URL) => sendMail(await configured({ MAIL_FROM, SMTP_URL }), mail);
      const [plain, selfSigned] = [
        await smtpServer({ disabledCommands: ["STARTTLS"] }, "127.0.0.2"),
        await smtpServer({}, "127.0.0.2"),
      ];
      await expect(send(plain.url)).rejects.toThrow("STARTTLS");
      await expect(send(selfSigned.url)).rejects.toThrow("certificate");
      await send(`${plain.url}?requireTLS=false`);
      await send(`${selfSigned.url}?tls.rejectUnauthorized=false`);
      expect([plain.received, selfSigned.received]).toMatchObject([
        [{ secure: false }],
        [{ secure: true }],
      ]);
    },
  );
});

describe("MailerSend", () => {
  const accepted = { status: 202, headers: { "x-message-id": "1" } };
  async function send(...answers) {
    const { url, received } = await standIn(...answers);
    const ctx = await configured({ MAIL_FROM, MAILERSEND_API_KEY: "token", MAILERSEND_URL: url });
    return { received, error: await sendMail(ctx, mail).catch((error) => error) };
  }

  test("gets the mail in its format, again after a short 429", async () => {
    const { received, error } = await send(
      { status: 429, headers: { "retry-after": "0" } },
      accepted,
    );
    expect([error, received.length, received[1].headers.authorization]).toEqual([
      undefined,
      2,
      "Bearer token",
    ]);
    expect(JSON.parse(received[1].body)).toEqual({
      ...content,
      from: { email: "app@example.com", name: "App, Inc." },
      to: [{ email: "a@example.com", name: "Doe Ann" }],
      reply_to: { email: "help@example.com" },
      settings: { track_clicks: false },
    });
  });

  test.each([
    [{ status: 401 }, "status 401"],
    [
      {
        status: 422,
        json: { message: "Invalid", errors: { "from.email": ["Domain not verified"] } },
      },
      "not verified",
    ],
    [{ status: 429, headers: { "retry-after": "40000" } }, "status 429"],
    [{ status: 500 }, "status 500"],
    ["reset", "network error"],
    [{ status: 202, headers: { "x-send-paused": "true" } }, "paused"],
    [{ status: 202, json: { warnings: [{ type: "ALL_SUPPRESSED" }] } }, "suppression list"],
  ])("answering %j is an error, and not asked twice", async (answer, message) => {
    const { received, error } = await send(answer, accepted);
    expect(error).toMatchObject({
      code: "E_MAIL_FAILED",
      message: expect.stringContaining(message),
    });
    expect(received).toHaveLength(1);
  });
});

describe("Resend", () => {
  const refusal = (status, name) => ({ status, json: { statusCode: status, name, message: "No" } });
  const start = (url) => configured({ MAIL_FROM, RESEND_API_KEY: "key", RESEND_URL: url });

  test("gets the mail in its format, and retries carry that mail's idempotency key", async () => {
    const { url, received } = await standIn(
      "reset",
      refusal(409, "concurrent_idempotent_requests"),
      {
        json: { id: "1" },
      },
    );
    const ctx = await start(url);
    await sendMail(ctx, mail);
    await sendMail(ctx, mail);
    const keys = received.map(({ headers }) => headers["idempotency-key"]);
    expect(keys.map((key) => keys.indexOf(key))).toEqual([0, 0, 0, 3]);
    expect(received[2].headers).toMatchObject({
      authorization: "Bearer key",
      "user-agent": "bothy",
    });
    expect(JSON.parse(received[2].body)).toEqual({
      ...content,
      from: '"App, Inc." <app@example.com>',
      to: ['"Doe; Ann" <a@example.com>'],
      reply_to: "help@example.com",
    });
  });

  test.each([refusal(403, "invalid_api_key"), refusal(422, "missing_required_field")])(
    "$json.name is an error",
    async (answer) => {
      const { url, received } = await standIn(answer);
      await expect(sendMail(await start(url), mail)).rejects.toThrow(answer.json.name);
      expect(received).toHaveLength(1);
    },
  );
});
