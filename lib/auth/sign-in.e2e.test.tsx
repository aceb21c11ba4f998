import { readFileSync } from "node:fs";
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { launchChromium, newPage } from "../../scripts/tests/e2e/chromium.ts";
import { slowLine } from "../../scripts/tests/e2e/slow-line.ts";
import { standIn } from "../outbound/stand-in.fixture.ts";
import { respond } from "../web/response/handler-results.ts";
import { get, group, post } from "../web/routing/route-builders.ts";
import { revokeSessions } from "../web/session/index.ts";
import { linkAndCode, startApp } from "./auth.fixture.ts";
import { emailAuth } from "./email-auth.ts";
import { signedIn } from "./signed-in.ts";

const email = "a@example.com";
const htmx = readFileSync(new URL("../../node_modules/htmx.org/dist/htmx.js", import.meta.url));

const Inbox = ({ email }) => (
  <html lang="en">
    <head>
      <script src="/htmx.js" />
    </head>
    <body>
      <h1>Inbox of {email}</h1>
      <button type="button" hx-post="/app/more">
        More
      </button>
      <form method="post" action="/auth/signout">
        <button type="submit">Sign out</button>
      </form>
    </body>
  </html>
);

const site = {
  routes: [
    get("/", () => <h1>Home</h1>),
    get("/htmx.js", () => respond(htmx, { headers: { "content-type": "text/javascript" } })),
    group("/app", { use: [signedIn] }, [
      get("/inbox", (ctx) => <Inbox email={ctx.user.email} />),
      post("/more", () => <p>A fragment</p>),
    ]),
  ],
};

let chromium;
beforeAll(async () => {
  chromium = await launchChromium();
});
afterAll(() => chromium.close());

async function setUp(env = {}) {
  const app = await startApp({
    features: [emailAuth({ home: "/app/inbox" }), site],
    env: { PORT: "0", SIGN_IN_PATH: "/auth/send", ...env },
  });
  /** A browser whose requests to other sites are answered here with `script`, or else refused. */
  async function open(path, { script, ...options } = {}) {
    const page = await newPage(chromium, { baseURL: app.config.BASE_URL, ...options });
    onTestFinished(() => page.context().close());
    await page.context().route(
      ({ hostname }) => hostname !== "localhost",
      (route) =>
        script ? route.fulfill({ contentType: "text/javascript", body: script }) : route.abort(),
    );
    await page.goto(path);
    return page;
  }
  async function ask(page) {
    await submit(page, "Email address", email);
    await page.waitForURL("/auth/sent/");
    return linkAndCode(app.mail.at(-1).text);
  }
  return { app, open, ask };
}

async function submit(page, label, text) {
  await page.getByLabel(label).fill(text);
  await page.getByRole("button").click();
}

const heading = (page, name) => page.getByRole("heading", { name }).waitFor();

test("without JavaScript: ask, survive a scanner, click the link from webmail, land on the page, sign out", async () => {
  const { app, open, ask } = await setUp();
  const page = await open("/app/inbox?folder=2", { javaScriptEnabled: false });
  const { link } = await ask(page);

  const scanner = await open(link);
  await heading(scanner, "Finish signing in");
  expect(await scanner.context().cookies()).toMatchObject([{ name: "bothy_sign_in" }]);
  expect(await app.rows("_bothy_sessions")).toEqual([]);

  const webmail = "https://mail.example.com/";
  await page.route(webmail, (route) =>
    route.fulfill({ contentType: "text/html", body: app.mail[0].html }),
  );
  await page.goto(webmail);
  await page.getByRole("link").click();
  await heading(page, `Inbox of ${email}`);
  expect(page.url()).toBe(`${app.config.BASE_URL}/app/inbox?folder=2`);

  await page.getByRole("button", { name: "Sign out" }).click();
  await heading(page, "Home");
  await page.goto("/app/inbox");
  await heading(page, "Sign in");
  expect([...page.faults, ...scanner.faults]).toEqual([]);
});

test("the link finishes in another browser, and no Referer carries it", async () => {
  const { open, ask } = await setUp();
  const { link } = await ask(await open("/auth/send"));
  const phone = await open(link);
  const referers = [];
  phone.on("request", (request) =>
    referers.push(request.allHeaders().then(({ referer }) => referer)),
  );
  await submit(phone, "Email address", "b@example.com");
  await phone.getByRole("alert").waitFor();
  await submit(phone, "Email address", "A@example.com");
  await heading(phone, `Inbox of ${email}`);
  expect(referers.length).toBeGreaterThan(2);
  expect((await Promise.all(referers)).join()).not.toContain("/auth/verify");
});

test("when the sign-in has ended, an htmx button sends the whole page to sign in, and the code brings it back", async () => {
  const { app, open, ask } = await setUp();
  const page = await open("/app/inbox?folder=2");
  await page.goto((await ask(page)).link);
  const [{ id }] = await app.rows("user");
  await revokeSessions(app, id);
  await page.getByRole("button", { name: "More" }).click();
  await page.waitForURL("/auth/send");
  const { code } = await ask(page);
  await submit(page, "Six-digit code", "12");
  await page.getByRole("alert").waitFor();
  await submit(page, "Six-digit code", `${code.slice(0, 3)} ${code.slice(3)}`);
  await heading(page, `Inbox of ${email}`);
  expect(page.url()).toBe(`${app.config.BASE_URL}/app/inbox?folder=2`);
});

test("without JavaScript, on a slow line: a double click on each form acts once and ends well", async () => {
  const { app, open } = await setUp();
  const posts = [];
  async function openSlowly(path) {
    const page = await open(path, { javaScriptEnabled: false });
    page.on("request", (request) => request.method() === "POST" && posts.push(request));
    const clickTwice = await slowLine(page);
    async function submitTwice(label, text, nextHeading) {
      await page.getByLabel(label).fill(text);
      await clickTwice(page.getByRole("button"));
      await heading(page, nextHeading);
    }
    return { page, clickTwice, submitTwice };
  }
  const inbox = `Inbox of ${email}`;

  const { page, clickTwice, submitTwice } = await openSlowly("/auth/send");
  await submitTwice("Email address", email, "Check your mail");
  await submitTwice("Six-digit code", linkAndCode(app.mail[0].text).code, inbox);
  expect([app.mail.length, (await app.rows("_bothy_sessions")).length]).toEqual([1, 1]);
  await clickTwice(page.getByRole("button", { name: "Sign out" }));
  await heading(page, "Home");

  const phone = await openSlowly((await app.ask(email)).link);
  await phone.submitTwice("Email address", email, inbox);
  expect([posts.length, (await app.rows("_bothy_sessions")).length]).toEqual([8, 1]);
});

test("the form sends an international domain as it was typed", async () => {
  const { app, open } = await setUp();
  const page = await open("/auth/send");
  await submit(page, "Email address", "a@faß.example");
  await heading(page, "Check your mail");
  expect(app.mail).toMatchObject([{ to: "a@xn--fa-hia.example" }]);
});

// Each script does what the service's documentation says that its own does.
const scripts = {
  RECAPTCHA: `window.grecaptcha = {
    ready: (run) => run(),
    execute: async (key, { action }) => key + ":" + action,
  };`,
  TURNSTILE: `for (const box of document.querySelectorAll(".cf-turnstile")) {
    const value = box.dataset.sitekey + ":" + box.dataset.action;
    box.append(Object.assign(document.createElement("input"), { type: "hidden", name: "cf-turnstile-response", value }));
  }`,
};

describe.each(Object.keys(scripts))("%s", (name) => {
  async function withCaptcha() {
    const { url, received } = await standIn({
      json: { success: true, score: 1, action: "sign_in", hostname: "localhost" },
    });
    const keys = {
      [`${name}_SITE_KEY`]: "site",
      [`${name}_SECRET_KEY`]: "hush",
      [`${name}_URL`]: url,
    };
    return { ...(await setUp(keys)), received };
  }

  test("runs under the policy, and its token reaches the service", async () => {
    const { open, ask, received } = await withCaptcha();
    const page = await open("/auth/send", { script: scripts[name] });
    await ask(page);
    expect(received.map(({ body }) => new URLSearchParams(body).get("response"))).toEqual([
      "site:sign_in",
    ]);
    expect(page.faults).toEqual([]);
  });

  test("blocked in the browser, gives a reason and no mail", async () => {
    const { app, open } = await withCaptcha();
    const page = await open("/auth/send");
    await submit(page, "Email address", email);
    expect(await page.getByRole("alert").textContent()).toContain("check for robots");
    expect(app.mail).toEqual([]);
  });
});
