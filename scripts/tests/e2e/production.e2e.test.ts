import { once } from "node:events";
import { existsSync, mkdtempSync, readFileSync, rmSync } from "node:fs";
import { connect } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import axe from "axe-core";
import sharp from "sharp";
import { afterAll, beforeAll, expect, test } from "vitest";
import { WebSocket } from "ws";
import { launchChromium, newPage } from "./chromium.ts";
import {
  attempt,
  edit,
  freePort,
  launch,
  newProject,
  signInByLink,
  succeed,
  write,
} from "./project.ts";

const scratch = mkdtempSync(join(tmpdir(), "bothy-prod-test-"));
const project = join(scratch, "shop");
let browser;
let app;
let url;
let page;

const extra = `
import { feature, fileUrl, get, post, sendTo, socket, storeFile, withCtx } from "bothy";
import { z } from "zod";
import { Page } from "./ui.tsx";
const text = "</script><img src=x onerror=alert(1)>";
const terms = { id: "file_" + "0".repeat(32), name: "terms.pdf", type: "application/pdf", size: 1 };
export default feature({
  static: { "/terms/": withCtx((ctx) => <a href={fileUrl(ctx, terms)}>Terms</a>) },
  apiRoutes: [
    post("/thumbnail", async (ctx) => fileUrl(ctx, await storeFile(ctx, new File([await ctx.hono.req.blob()], "a")), { width: 5 })),
  ],
  routes: [
    get("/inline", () => <Page><p id="out">{text}</p><script>{"if (1 < 2 && true) document.title = " + JSON.stringify(text)}</script></Page>),
    get("/one", () => <Page><button hx-get="/two" hx-target="main" hx-push-url="true">Next</button></Page>),
    get("/two", () => <Page><h1>Part two</h1></Page>),
    get("/fails", () => <Page><form hx-post="/fails" hx-swap="outerHTML"><input name="a" aria-label="Field" /></form></Page>),
    post("/fails", () => { throw new Error("private detail"); }),
    get("/talk", () => <Page><div hx-ws:connect="/talk/ws"><ul id="said" /><form hx-ws:send><input name="n" aria-label="Number" /></form></div></Page>),
    socket("/talk/ws", { message: z.object({ n: z.int() }) }, {
      open: (_ctx, ws) => ws.join("talk"),
      message: (ctx, _ws, { n }) => sendTo(ctx, "talk", <ul id="said" hx-swap-oob="beforeend"><li>{n + 1}</li></ul>),
    }),
    get("/search", { query: z.object({}) }, () => {}),
    get("/rejects", (ctx) => void Promise.reject(new Error("Bad key " + ctx.config.APP_SECRET))),
    get("/throws", (ctx) => void setTimeout(() => { throw new Error("Bad key " + ctx.config.APP_SECRET); })),
    get("/slow", (ctx) => new Promise((resolve) => { ctx.log.info("slow began"); setTimeout(resolve, 1000, "finished"); })),
  ],
});`;

/** From a folder that is not the project's. */
async function start() {
  app = launch(scratch, [join(project, "task"), "start"], {
    PORT: new URL(url).port,
    ADMIN_EMAILS: "ann@example.com",
    NODE_OPTIONS: "--max-old-space-size=256",
  });
  await app.until(/Serving http/);
}

beforeAll(async () => {
  [browser] = await Promise.all([launchChromium(), newProject(project)]);
  write(project, "src/extra.tsx", extra);
  write(project, "common/hits.ts", "let hits = 0;\nexport const hit = () => ++hits;");
  write(project, "common/notes.txt", "Not code (at all");
  write(project, "scripts/fix.ts", 'export { hit } from "../common/hits.ts";');
  edit(project, "package.json", "{", '{ "imports": { "#common/*": "./common/*.ts" },');
  edit(
    project,
    "src/main.ts",
    /^/,
    `import { hit } from "../common/hits.ts";
    import notes from "../common/notes.txt?raw";
    if (notes) hit();\n`,
  );
  edit(
    project,
    "src/main.ts",
    "export const features = [",
    'import extra from "./extra.tsx";\nexport const features = [extra, ',
  );
  await succeed(project, ["./task", "build"]);
  url = `http://localhost:${await freePort()}`;
  await start();
  page = await newPage(browser);
  await signInByLink(page, app, url, "ann@example.com");
});

afterAll(async () => {
  await Promise.all([app?.stop(), browser?.close()]);
  rmSync(scratch, { recursive: true });
});

test("the bundle finds its assets, config and database from another folder", async () => {
  const html = readFileSync(join(project, "build/public/about/index.html"), "utf8");
  expect(await (await fetch(`${url}/about/`)).text()).toBe(html);
  expect(html).toContain("<title>About · shop</title>");
  const { headers } = await fetch(url + /\/assets\/style-[\w-]+\.css/.exec(html)[0], {
    headers: { "accept-encoding": "br" },
  });
  expect([headers.get("content-encoding"), headers.get("cache-control")]).toEqual([
    "br",
    expect.stringContaining("immutable"),
  ]);
  for (const path of ["/robots.txt", "/healthz", "/api/docs", "/_bothy/swagger-ui/swagger-ui.css"])
    expect((await fetch(url + path)).status).toBe(200);
  for (const path of ["/dev/mail", "/_bothy/dev.js", "/metrics"])
    expect((await fetch(url + path)).ok).toBe(false);
  expect(existsSync(join(project, "storage/prod.db"))).toBe(true);
});

test("the REPL reaches the bundle's modules, and an error in it leaves the app serving", async () => {
  const code =
    'Object.keys(find("schema"))\nvoid Promise.reject(new Error("stray"))\nawait refresh()\nctx.config';
  const { output } = await attempt(project, ["./task", "repl"], {}, code);
  expect(output).toMatch(/'msg'.*stray.*Restarted.*APP_SECRET: '\[secret\]'/s);
  expect((await fetch(`${url}/healthz`)).status).toBe(200);
});

test("the bundle reads the past in a thread", async () => {
  const code = `const rows = await asOf(ctx, new Date()).db.select().from(user);
    [rows[0].email, process.report.getReport().workers.length > 0]`;
  const { output } = await attempt(project, ["./task", "repl"], {}, code);
  expect(output).toContain("[ 'ann@example.com', true ]");
});

test("the REPL takes TypeScript, and imports the bundle's own instances and packages", async () => {
  const code = `import { user as table } from "./src/schema.ts"
    import { op as operations } from "bothy"
    import { z } from "zod"
    [table === user, operations === op, explain(z.int(), "x" as unknown)?.length, typeof Page]`;
  const { output } = await attempt(project, ["./task", "repl"], {}, code);
  expect(output).toContain("[ true, true, 1, 'function' ]");
});

test("the REPL has the app's files outside src/, and loads no second copy of any", async () => {
  const code = `import { hit } from "./common/hits.ts"
    [hit(), (await import("#common/hits")).hit()]
    await import("./scripts/fix.ts")`;
  const { output } = await attempt(project, ["./task", "repl"], {}, code);
  expect(output).toMatch(/\[ 2, 3 \].*has not loaded "\.\/scripts\/fix\.ts".*\.\/task run/s);
});

test("an inline script runs, and user text that holds markup stays text", async () => {
  await page.goto(`${url}/inline`);
  const text = "</script><img src=x onerror=alert(1)>";
  expect([await page.title(), await page.locator("#out").innerText()]).toEqual([text, text]);
});

test("going back to an address that htmx pushed gives the whole page", async () => {
  await page.goto(`${url}/one`);
  await page.getByText("Next").click();
  await page.waitForURL("**/two");
  const whole = async () => [
    await page.locator("header").count(),
    await page.locator("main").innerText(),
  ];
  await expect.poll(whole).toEqual([1, "Part two"]);
  await page.goto(`${url}/about/`);
  await page.goBack();
  await expect.poll(whole).toEqual([1, "Part two"]);
  await page.goBack();
  await expect.poll(whole).toEqual([1, "Next"]);
});

test("an htmx form shows a 422 by its field, and a 500 as a notice, and keeps its input", async () => {
  await page.goto(`${url}/app`);
  await page.getByLabel("Status").fill("x".repeat(81));
  await page.keyboard.press("Enter");
  expect(await page.getByRole("alert").innerText()).toContain("80");
  expect(await page.getByLabel("Status").inputValue()).toBe("x".repeat(81));

  await page.goto(`${url}/fails`);
  await page.getByLabel("Field").fill("my words");
  await page.keyboard.press("Enter");
  const [, id] = /Something went wrong.*Request ([\w-]+)/.exec(
    await page.locator(".notice").innerText(),
  );
  expect(await page.getByLabel("Field").inputValue()).toBe("my words");
  const [line] = await app.until(new RegExp(`^.*"level":"error".*${id}.*$`, "m"));
  expect(JSON.parse(line)).toMatchObject({
    requestId: id,
    err: { message: "private detail", stack: expect.stringContaining("src/extra.tsx:17") },
  });
});

test.each([
  ["light", 1100],
  ["dark", 375],
])("each page passes axe and fits its window: %s, %i px", async (colorScheme, width) => {
  const visitor = await newPage(browser, { colorScheme, viewport: { width, height: 700 } });
  const check = async () => {
    await visitor.evaluate(axe.source);
    const violations = await visitor.evaluate(async () =>
      (await window.axe.run()).violations.map(({ id, nodes }) => [id, nodes[0].html]),
    );
    expect([
      visitor.url(),
      violations,
      await visitor.evaluate(() => document.documentElement.scrollWidth),
    ]).toEqual([visitor.url(), [], width]);
  };
  for (const path of ["/", "/about/", "/auth/send", "/auth/sent/", "/auth/fail/", "/missing"]) {
    await visitor.goto(url + path);
    await check();
  }
  await signInByLink(visitor, app, url, `${colorScheme}@example.com`);
  await visitor.getByLabel("Message", { exact: true }).fill(colorScheme.repeat(60));
  await visitor.keyboard.press("Enter");
  await visitor.getByText(colorScheme.repeat(60)).waitFor();
  await check();
  await visitor.getByText("Edit", { exact: true }).click();
  await visitor.getByLabel("Edit message").waitFor();
  await check();
  expect(visitor.faults).toEqual([]);
  await visitor.close();
});

test("under a 256 MB heap, input past each limit is refused, many times at once, and the app goes on", async () => {
  const cookie = (await page.context().cookies())
    .map(({ name, value }) => `${name}=${value}`)
    .join("; ");
  const send = (path, type, body) => () =>
    fetch(url + path, {
      method: "POST",
      headers: { origin: url, cookie, "content-type": type },
      body: typeof body === "function" ? body() : body,
      duplex: "half",
    });
  const [json, form] = ["application/json", "application/x-www-form-urlencoded"];
  const huge = Buffer.alloc(40e6, " ");
  const cases = [
    [413, send("/api/echo", json, huge)],
    [413, send("/api/echo", json, () => new Blob([huge]).stream())],
    [400, send("/api/echo", json, `{"a":${"[".repeat(500_000)}${"]".repeat(500_000)}}`)],
    [400, send("/api/internal/getUser", json, `${'{"a":'.repeat(150_000)}1${"}".repeat(150_000)}`)],
    [400, send("/app/status", form, "a&".repeat(500_000))],
    [400, send("/app/status", "multipart/form-data; boundary=b", "--b\r\n".repeat(200_000))],
    [400, send("/app/status", form, `status${"[a]".repeat(300_000)}=1`)],
    [422, send("/auth/send", form, `email=${"a.".repeat(500_000)}@`)],
    [400, () => fetch(`${url}/search?${"a&".repeat(2000)}`)],
    [431, () => fetch(url, { headers: { cookie: "a=".padEnd(20_000, "b") } })],
  ];
  for (const [index, [status, request]] of cases.entries()) {
    const answered = async () => {
      const response = await request();
      await response.arrayBuffer();
      return response.status;
    };
    expect([index, await Promise.all(Array.from({ length: 10 }, answered))]).toEqual([
      index,
      Array(10).fill(status),
    ]);
  }
  for (const path of ["/talk/ws", "/api/signals", "/_bothy/live"]) {
    const socket = new WebSocket(url.replace("http", "ws") + path, {
      origin: url,
      headers: { cookie },
    });
    await once(socket, "open");
    socket.send(Buffer.alloc(200_000, " "));
    expect([path, (await once(socket, "close"))[0]]).toEqual([path, 1009]);
  }
  expect((await fetch(`${url}/healthz`)).status).toBe(200);
});

test("a signal and an RPC call announce a new user", async () => {
  await page.goto(`${url}/app`);
  await page.locator("[data-live-status=open]").waitFor();
  const newcomer = await newPage(browser);
  await signInByLink(newcomer, app, url, "newcomer@example.com");
  await page.getByText("newcomer has joined.").waitFor();
  expect(newcomer.faults).toEqual([]);
  await newcomer.close();
});

test("on SIGTERM a request finishes and the exit is clean; tabs reconnect and show what they missed, once", async () => {
  const talk = await page.context().newPage();
  await talk.goto(`${url}/talk`);
  await page.goto(`${url}/app`);
  await page.locator("[data-live-status=open]").waitFor();
  const socket = new WebSocket(`${url.replace("http", "ws")}/talk/ws`, { origin: url });
  const idle = connect(Number(new URL(url).port), "127.0.0.1").resume();
  await Promise.all([once(socket, "open"), once(idle, "connect")]);
  const slow = fetch(`${url}/slow`);
  await app.until(/slow began/);
  const [code, [closeCode]] = await Promise.all([app.stop(), once(socket, "close")]);
  expect([code, closeCode, await (await slow).json()]).toEqual([0, 1012, "finished"]);
  expect(app.output()).not.toContain("Cut off");
  for (const line of app.output().trim().split("\n"))
    expect(JSON.parse(line)).toHaveProperty("level");

  write(
    project,
    "say.ts",
    `import { lookup, op, submitTx } from "bothy";\nimport { msg, user } from "./src/schema.ts";
    export default async (ctx) => submitTx(ctx, [op.put(msg, { userId: (await lookup(ctx, user, { email: "ann@example.com" })).id, text: "while away", sentAt: op.now })]);`,
  );
  await succeed(project, ["./task", "run", "say.ts"], { APP_ENV: "prod" });
  await start();
  await page.getByText("while away").waitFor({ timeout: 90_000 });
  expect(await page.getByText("while away").count()).toBe(1);

  await talk.getByLabel("Number").fill("41");
  await talk.keyboard.press("Enter");
  await expect
    .poll(() => talk.locator("#said li").allInnerTexts(), { timeout: 90_000 })
    .toEqual(["42"]);
  expect(page.faults).toEqual([]);
});

test("a stray rejection is logged, and an exception ends the bundle after its requests", async () => {
  await fetch(`${url}/rejects`);
  await app.until(/"level":"error".*Bad key \[secret\]/);
  const slow = fetch(`${url}/slow`);
  await app.until(/slow began/);
  await fetch(`${url}/throws`);
  expect([await (await slow).json(), await app.exited]).toEqual(["finished", 1]);
  expect(app.output()).toMatch(/"level":"fatal".*Bad key \[secret\]/);
});

test("the build writes no static page with a file's address, which it could not sign", () => {
  expect(existsSync(join(project, "build/public/terms"))).toBe(false);
});

test("without sharp the log says what to run, and after that the bundle makes thumbnails", async () => {
  await app.stop();
  await start();
  const image = sharp({ create: { width: 9, height: 9, channels: 3, background: "red" } });
  const body = await image.png().toBuffer();
  const address = await (await fetch(`${url}/thumbnail`, { method: "POST", body })).json();
  const [, command] = await app.until(/E_SHARP_MISSING.*?Run (npm [\w ]+),/);
  expect((await fetch(url + address)).status).toBe(500);
  await app.stop();

  await succeed(project, command.split(" "));
  const lockfile = readFileSync(join(project, "package-lock.json"), "utf8");
  for (const platform of ["darwin-arm64", "linux-arm64", "linux-x64"]) {
    expect(lockfile).toContain(`"node_modules/@img/sharp-${platform}"`);
  }
  await start();
  const thumbnail = await (await fetch(url + address)).arrayBuffer();
  expect((await sharp(thumbnail).metadata()).width).toBe(5);
  await app.stop();
});

test("production refuses to start without a real secret", async () => {
  const { code, output } = await attempt(project, ["./task", "start"], { APP_SECRET: "changeme" });
  expect([code, output]).toEqual([1, expect.stringMatching(/^E_CONFIG_INVALID.*APP_SECRET/s)]);
});

test("server code imported by browser code fails the build with the chain, and leaves the last build", async () => {
  write(
    project,
    "src/shared/leak.ts",
    'import type { Ctx } from "bothy";\nexport { user } from "../schema.ts";',
  );
  edit(project, "src/client/main.ts", /^/, 'import "../shared/leak.ts";\n');
  const { code, output } = await attempt(project, ["./task", "build"]);
  expect([code, output]).toEqual([
    1,
    expect.stringContaining("src/client/main.ts → src/shared/leak.ts → src/schema.ts"),
  ]);
  expect(output).not.toContain("→ bothy");
  expect(existsSync(join(project, "build/server.js"))).toBe(true);
});
