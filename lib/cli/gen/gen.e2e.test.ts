import { randomBytes } from "node:crypto";
import { mkdtempSync, readFileSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import axe from "axe-core";
import sharp from "sharp";
import { afterAll, beforeAll, expect, onTestFinished, test } from "vitest";
import { launchChromium, newPage } from "../../../scripts/tests/e2e/chromium.ts";
import {
  attempt,
  edit,
  freePort,
  launch,
  newProject,
  signInByLink,
  succeed,
  write,
} from "../../../scripts/tests/e2e/project.ts";
import { slowLine } from "../../../scripts/tests/e2e/slow-line.ts";
import { startProxy } from "../../../scripts/tests/postgres/proxy.ts";
import { shadowingNames } from "./crud/form-members.ts";

const scratch = mkdtempSync(join(tmpdir(), "bothy-gen-test-"));
const project = join(scratch, "app");
const task = (line) => succeed(project, ["./task", ...line.split(" ")]);
const read = (file) => readFileSync(join(project, file), "utf8");
const changes = () => succeed(project, ["git", "status", "--porcelain"]);

const types = [
  "string",
  "text",
  "int",
  "number",
  "date",
  "datetime",
  "email",
  "url",
  "enum:draft,live",
];
const fieldsOf = (suffix) =>
  types.map((type) => `${type.split(":")[0]}:${type}${suffix}`).join(" ");

let printed = "";

beforeAll(async () => {
  await newProject(project);
  write(
    project,
    "storage/people.json",
    '[{"id": 1, "first name": "Ann", "tags": ["a"]}, {"id": 2, "first name": "Bob"}]',
  );
  for (const line of [
    "feature default",
    "crud post title:string body:text published:boolean",
    "crud attachment title cover:image paper:file scan:image:optional",
    `crud BlogEntry ${fieldsOf("")} done:boolean about:ref:attachment`,
    `crud class ${fieldsOf(":optional")} default:boolean form row:int elements:file? matches:int? --path /app/classes`,
    "crud schema ok:boolean",
    "doc doc order:int",
    "doc person --from storage/people.json",
  ]) {
    printed += await task(`gen ${line}`);
  }
  await succeed(project, ["git", "add", "--all"]);
}, 600_000);

afterAll(() => rmSync(scratch, { recursive: true }));

test("what is generated passes lint, types and its own tests untouched", async () => {
  expect(await task("lint")).toContain("All checks passed");
  expect(await task("test")).toMatch(/Test Files +7 passed/);
  expect(read("src/schema.ts")).toContain(
    "firstName: z.string(),\n  tags: z.array(z.string()).optional(),",
  );
});

test("without sharp, pages with an image come with a hint", () => {
  expect(printed.match(/npm install sharp.*\n.* (\S+)\.\n/g)).toEqual([
    expect.stringContaining("src/feat/attachment.tsx"),
  ]);
});

test("a form with a file is left plain, with a note, if a field's name would break htmx", () => {
  expect(printed.match(/no progress bar.*/g)).toEqual([
    expect.stringContaining("named form or elements or matches."),
  ]);
});

test.each([
  ["feature worker", "src/feat/worker.ts exists"],
  ["crud Post title", "already has the document post"],
  ["crud asset title", "already serves /assets"],
  ["feature healthz", "already serves /healthz"],
  ["doc thing constructor", 'the field name "constructor" is taken'],
  ["curd thing", 'Did you mean "crud"?'],
])("gen %s is refused, and changes nothing", async (line, problem) => {
  const before = await changes();
  const { code, output } = await attempt(project, ["./task", "gen", ...line.split(" ")]);
  expect([code, output]).toEqual([1, expect.stringContaining(problem)]);
  expect(await changes()).toBe(before);
});

test.each([
  [
    "the app fails to load with it",
    "src/feat/home.tsx",
    /get\("\/", (\{[^}]*\}, )?/,
    'get("/", { name: "faq" }, ',
    "feature faq",
    'name "faq" is taken',
  ],
  [
    "the schema is ahead of the migrations",
    "src/schema.ts",
    "joinedAt:",
    "x: z.int().optional(), joinedAt:",
    "doc thing a",
    "db generate",
  ],
])("nothing is left behind where %s", async (_case, file, from, to, line, problem) => {
  onTestFinished(edit(project, file, from, to));
  const before = await changes();
  const { code, output } = await attempt(project, ["./task", "gen", ...line.split(" ")]);
  expect([code, output]).toEqual([1, expect.stringContaining(problem)]);
  expect(await changes()).toBe(before);
});

let built;

/** Starts the production build, and a browser. The two talk through `line`, which can be cut. */
async function serve() {
  built ??= task("build");
  await built;
  const port = await freePort();
  const line = await startProxy(`http://localhost:${port}`);
  onTestFinished(() => line.close());
  const url = `http://localhost:${new URL(line.url).port}`;
  const app = launch(project, ["./task", "start"], { PORT: port, BASE_URL: url });
  onTestFinished(() => app.stop());
  await app.until(/Serving http/);
  const browser = await launchChromium();
  onTestFinished(() => browser.close());
  return { app, url, browser, line };
}

async function expectAccessible(page) {
  await page.evaluate(axe.source);
  expect(
    await page.evaluate("axe.run().then((result) => result.violations.map(({ id }) => id))"),
  ).toEqual([]);
  expect(await page.evaluate("document.documentElement.scrollWidth")).toBe(375);
}

const isInView = (locator) =>
  locator.evaluate((element) => {
    const { top, bottom } = element.getBoundingClientRect();
    return top >= 0 && bottom > top && bottom <= innerHeight;
  });

const expectInView = (locator) =>
  expect.poll(() => isInView(locator), { timeout: 20_000 }).toBe(true);

/** Runs in a page. Notes in `formMembers` what the app's scripts read from any form. */
function recordFormMembers() {
  const formMembers = new Set();
  const { prototype } = HTMLFormElement;
  const members = Object.create(HTMLElement.prototype, Object.getOwnPropertyDescriptors(prototype));
  for (const name of Object.keys(prototype)) delete prototype[name];
  function get(target, name, form) {
    const isByApp = new Error().stack?.includes("/assets/");
    if (isByApp && /^[a-z]/.test(name.toString())) formMembers.add(name);
    return Reflect.get(target, name, form);
  }
  Object.setPrototypeOf(prototype, new Proxy(members, { get }));
  Object.assign(window, { formMembers });
}

test("in the production build, a person creates, corrects, edits and deletes with every type of field", async () => {
  const { app, url, browser } = await serve();
  const page = await newPage(browser, { viewport: { width: 375, height: 700 } });
  await signInByLink(page, app, url, "ann@example.com");

  const control = (name) => page.locator(`[name=${name}]`);
  const press = (name) =>
    Promise.all([page.waitForEvent("load"), page.getByRole("button", { name }).click()]);
  const follow = (link) => Promise.all([page.waitForEvent("load"), link.click()]);
  const values = {
    string: "<b>Bold</b> & co",
    text: "One\nTwo",
    int: "0",
    number: "1.25",
    date: "2030-01-31",
    datetime: "2030-01-31T09:30",
    email: "r&d@faß.example",
    url: "https://example.com/",
  };
  const shown = async () =>
    Object.fromEntries(
      await Promise.all(
        [...Object.keys(values), "enum"].map(async (name) => [
          name,
          await control(name).inputValue(),
        ]),
      ),
    );

  await page.goto(`${url}/app/classes`);
  await follow(page.getByRole("link", { name: "New class" }));
  for (const [name, value] of Object.entries({ ...values, form: " ", row: "1" }))
    await control(name).fill(value);
  await control("enum").selectOption("live");
  await control("default").check();
  await control("elements").setInputFiles(fileOf("list.txt", "Iron"));
  await press("Save");
  expect(await page.getByRole("alert").getAttribute("id")).toBe("form-error");
  await expectInView(page.locator("#form-error"));
  expect([await shown(), await control("default").isChecked()]).toEqual([
    { ...values, enum: "live" },
    true,
  ]);
  await expectAccessible(page);

  await control("form").fill("Mine");
  await press("Save");
  expect(await page.locator("main li").innerText()).toContain("<b>Bold</b> & co");
  await expectAccessible(page);
  await follow(page.getByRole("link", { name: "Mine" }));
  expect([await shown(), await control("default").isChecked()]).toEqual([
    { ...values, enum: "live" },
    true,
  ]);

  expect(await page.getByRole("link", { name: "list.txt" }).count()).toBe(1);

  for (const name of Object.keys(values)) await control(name).fill("");
  await control("enum").selectOption("");
  await control("default").uncheck();
  await press("Save");
  await follow(page.getByRole("link", { name: "Mine" }));
  expect([Object.values(await shown()).join(""), await control("default").isChecked()]).toEqual([
    "",
    false,
  ]);

  await press("Delete");
  await page.getByText("No classes yet").waitFor();
  expect(page.faults).toEqual([]);
});

test.each([true, false])(
  "two clicks on a slow line save and delete once (script: %s)",
  async (javaScriptEnabled) => {
    const { app, url, browser } = await serve();
    const page = await newPage(browser, { javaScriptEnabled });
    await signInByLink(page, app, url, `r&d=${javaScriptEnabled}@example.com`);
    await page.goto(`${url}/posts/new`);
    let posts = 0;
    page.on("request", (request) => request.method() === "POST" && posts++);
    const clickTwice = await slowLine(page);
    const press = (name) => clickTwice(page.getByRole("button", { name }), { asDouble: false });
    async function save(title) {
      await page.getByLabel("Title").fill(title);
      await page.getByLabel("Body").fill("Text");
      await press("Save");
    }

    await save(" ");
    await page.getByRole("alert").waitFor();
    await save("Mine");
    await page.waitForURL("**/posts");
    await page.getByRole("link", { name: "Mine" }).click();
    await press("Delete");
    await page.getByText("No posts yet").waitFor();
    expect(posts).toBe(javaScriptEnabled ? 3 : 6);
  },
);

test("the template's forms act once on a slow line, and work again after an error or Back", async () => {
  const { app, url, browser } = await serve();
  const page = await newPage(browser);
  const from = app.output().length;
  await page.goto(url);
  const clickTwice = await slowLine(page);
  const button = (name) => page.getByRole("button", { name, exact: true }).first();
  const codes = () =>
    [
      ...app
        .output()
        .slice(from)
        .matchAll(/\\n(\d{6})\\n/g),
    ].map(([, code]) => code);
  async function askForMail() {
    await page.getByLabel("Email address").fill("ann@пример.рф");
    await clickTwice(button("Send me a link"));
    await page.waitForURL("**/auth/sent/");
  }
  await askForMail();
  await page.goBack();
  await askForMail();
  expect(codes()).toHaveLength(2);
  await page.getByLabel("Code").fill(codes()[1]);
  await clickTwice(button("Sign in"));
  await page.getByText("Signed in as ann@пример.рф").waitFor();

  const writes = [];
  page.on("request", (request) => request.method() !== "GET" && writes.push(request.method()));
  await clickTwice(button("Send"));
  await page.getByRole("alert").waitFor();
  for (const [text, asDouble] of [
    ["One", true],
    ["Two", false],
  ]) {
    await page.getByLabel("Message").fill(text);
    await clickTwice(button("Send"), { asDouble });
    await expect.poll(() => page.getByLabel("Message").inputValue(), { timeout: 20_000 }).toBe("");
  }
  // The live view moves the next message under the pointer between the two clicks.
  await page.getByText("Two").waitFor();
  await clickTwice(button("Delete"));
  await page.getByText("Two").waitFor({ state: "detached" });
  await clickTwice(button("Sign out"));
  await page.getByText("Come on in").waitFor();
  expect([writes, page.faults]).toEqual([["POST", "POST", "POST", "DELETE", "POST"], []]);
});

test("htmx drops only a repeat of what is on its way, and renews the field of a form that stays", async () => {
  const { app, url, browser } = await serve();
  const page = await newPage(browser);
  await signInByLink(page, app, url, "htmx@example.com");
  const controls = `
    <form hx-post="/held/note" hx-swap="none">
      <input type="hidden" name="_once" value="first"><input name="note">
    </form>
    <button type="button" hx-post="/held/like" hx-swap="none">Like</button>
    <form hx-post="/held/plus" hx-swap="none"><button type="submit">+1</button></form>`;
  await page.route("**/app", async (route) => {
    const response = await route.fetch();
    const body = (await response.text()).replace("</main>", `${controls}</main>`);
    await route.fulfill({ response, body });
  });
  const sent = [];
  let line = Promise.withResolvers();
  await page.route("**/held/*", async (route) => {
    sent.push(`${route.request().url().split("/").at(-1)} ${route.request().postData() ?? ""}`);
    await line.promise;
    await route.fulfill({ status: 204 });
  });
  /** Holds back the answers during `act`. Returns what was sent, once all has been answered. */
  async function sentBy(act) {
    line = Promise.withResolvers();
    await act();
    line.resolve();
    await page.waitForFunction(() => !document.querySelector(".htmx-request"));
    return sent.splice(0);
  }
  async function send(...notes) {
    for (const note of notes) {
      await page.locator("[name=note]").fill(note);
      await page.keyboard.press("Enter");
    }
  }
  await page.goto(`${url}/app`);

  expect(await sentBy(() => send("one", "one", "two"))).toEqual([
    "note _once=first&note=one",
    "note _once=first&note=two",
  ]);
  expect(await sentBy(() => send("two"))).toEqual([expect.stringMatching(/_once=\d.*note=two/)]);
  expect(await sentBy(() => page.getByText("Like").dblclick())).toEqual(["like "]);
  await page.getByText("+1").hover();
  for (const clickCount of [1, 2]) {
    const click = () => page.mouse.down({ clickCount }).then(() => page.mouse.up({ clickCount }));
    expect(await sentBy(click)).toEqual(["plus "]);
  }
  expect(page.faults).toEqual([]);
});

const fileOf = (name, content) => ({ name, mimeType: "image/png", buffer: Buffer.from(content) });

/** A square of noise, which takes three bytes a pixel. */
async function pictureOf(name, side) {
  const raw = { width: side, height: side, channels: 3 as const };
  const noise = sharp(randomBytes(side * side * 3), { raw });
  return fileOf(name, await noise.png().toBuffer());
}

const widthOf = (image) => image.evaluate((img) => img.decode().then(() => img.naturalWidth));

test("an avatar's upload shows its progress, a lost connection and a refusal", async () => {
  const { app, url, browser, line } = await serve();
  const page = await newPage(browser, { viewport: { width: 375, height: 700 } });
  await page.clock.install();
  await signInByLink(page, app, url, "avatar@example.com");
  const [input, bar] = [page.getByLabel("Avatar", { exact: true }), page.getByRole("progressbar")];
  const upload = page.getByRole("button", { name: "Upload" });
  const avatar = page.getByAltText("Your avatar");
  let posts = 0;
  page.on("request", (request) => request.method() === "POST" && posts++);

  await input.setInputFiles(fileOf("fake.png", "Only text"));
  await upload.press("Enter");
  await page.locator("#avatar-error").waitFor();
  expect(await page.locator(":focus").innerText()).toBe("Upload");

  const devTools = await page.context().newCDPSession(page);
  await devTools.send("Network.enable");
  await devTools.send("Network.emulateNetworkConditions", {
    offline: false,
    latency: 0,
    downloadThroughput: -1,
    uploadThroughput: 40_000,
  });
  const progressPast = async (fraction) => {
    const value = () => bar.evaluate((progress: HTMLProgressElement) => progress.position);
    await expect.poll(value, { timeout: 20_000 }).toBeGreaterThan(fraction);
    return value();
  };

  await input.setInputFiles(await pictureOf("large.png", 800));
  await upload.evaluate((button) => button.scrollIntoView({ block: "end" }));
  await upload.press("Enter");
  const early = await progressPast(0);
  expect(await isInView(bar)).toBe(true);
  await upload.press("Enter");
  // An upload that moves may take more than htmx's minute.
  await page.clock.fastForward(40_000);
  await progressPast(await progressPast(early));
  await page.clock.fastForward(40_000);
  expect(await progressPast(await progressPast(early))).toBeLessThan(1);
  expect(posts).toBe(2);
  await expectAccessible(page);

  line.cut();
  await page.getByText("The server could not be reached").waitFor();
  expect(await bar.count()).toBe(0);

  // The file is still chosen. It is given up after a minute's stall, and for a later file.
  line.mend();
  await upload.press("Enter");
  await progressPast(0);
  await page.clock.fastForward(61_000);
  await bar.waitFor({ state: "hidden" });
  await upload.press("Enter");
  await progressPast(0);
  await input.setInputFiles(await pictureOf("small.png", 20));
  await upload.press("Enter");
  await page.getByText("Your avatar is saved").waitFor();
  expect(await widthOf(avatar)).toBe(20);
  await expectAccessible(page);
  expect(page.faults).toEqual([]);

  const storageState = await page.context().storageState();
  const plain = await newPage(browser, { javaScriptEnabled: false, storageState });
  await plain.goto(`${url}/app`);
  await plain.getByRole("button", { name: "Remove" }).click();
  await plain.getByText("Your avatar is removed").waitFor();
  expect(await plain.getByAltText("Your avatar").count()).toBe(0);
  await plain.getByLabel("Avatar", { exact: true }).setInputFiles(await pictureOf("a.png", 30));
  await plain.getByRole("button", { name: "Upload" }).click();
  await plain.getByAltText("Your avatar").waitFor();
});

test.each([true, false])(
  "files outlast a mistake and an edit, and an optional one is removed (script: %s)",
  async (javaScriptEnabled) => {
    const { app, url, browser } = await serve();
    const viewport = { width: 375, height: 400 };
    const page = await newPage(browser, { javaScriptEnabled, viewport });
    await page.addInitScript(recordFormMembers);
    await signInByLink(page, app, url, `files-${javaScriptEnabled}@example.com`);
    const save = () => page.getByRole("button", { name: "Save" }).click();
    const choose = (label, file) => page.getByLabel(label, { exact: true }).setInputFiles(file);
    const held = async () =>
      (await page.getByRole("link", { name: /kB\)$/ }).allInnerTexts()).map(
        (text) => text.split(" (")[0],
      );
    const paper = `${"é".repeat(100)}.txt`;

    await page.goto(`${url}/attachments/new`);
    await page.getByLabel("Title").fill(" ");
    await choose("Cover", await pictureOf("cover.png", 20));
    await choose("Paper", fileOf(paper, "The paper"));
    await choose("Scan", fileOf("fake.png", "Only text"));
    await save();
    await page.locator("#scan-error").waitFor();
    expect(await held()).toEqual(["cover.png", paper]);
    if (javaScriptEnabled) await expectAccessible(page);

    await choose("Scan", await pictureOf("scan.png", 30));
    await save();
    await page.getByText("scan.png").waitFor();
    await page.getByLabel("Title").fill("Mine");
    await choose("Scan", fileOf("fake.png", "Only text"));
    await save();
    await expectInView(page.locator("#scan-error"));
    if (javaScriptEnabled) {
      const read = await page.evaluate<string[]>("[...formMembers]");
      expect(read).toContain("elements");
      expect(shadowingNames(read.map((name) => ({ name })))).toEqual(read);
    }
    await save();
    await page.waitForURL("**/attachments");
    const address = await page.getByRole("link", { name: paper }).getAttribute("href");
    expect(await (await page.request.get(url + address)).text()).toBe("The paper");
    if (javaScriptEnabled) {
      expect(await widthOf(page.locator("main img"))).toBe(20);
      await expectAccessible(page);
    }

    await page.getByRole("link", { name: "Mine" }).click();
    /** Chooses a scan in place of the saved one, in a form that is refused for its title. */
    async function replaceScan(name) {
      await page.getByLabel("Title").fill(" ");
      await choose("Scan", await pictureOf(name, 20));
      await save();
      await page.getByText(name).waitFor();
      await expectInView(page.locator("#title-error"));
    }
    await replaceScan("wrong.png");
    expect(await held()).toEqual(["cover.png", paper, "scan.png", "wrong.png"]);
    if (javaScriptEnabled) await expectAccessible(page);
    await page.getByLabel("Use this file instead").uncheck();
    await page.getByLabel("Title").fill("Theirs");
    await save();
    await page.getByRole("link", { name: "Theirs" }).click();
    await page.getByText("scan.png").waitFor();

    await replaceScan("right.png");
    await page.getByLabel("Remove this file").check();
    await page.getByLabel("Title").fill("Ours");
    await save();
    await page.getByRole("link", { name: "Ours" }).click();
    await page.getByText("Edit attachment").waitFor();
    expect(await held()).toEqual(["cover.png", paper, "right.png"]);
    await page.getByLabel("Remove this file").check();

    await page.getByLabel("Title").fill(" ");
    await choose("Cover", await pictureOf("new.png", 20));
    await save();
    await expectInView(page.locator("#title-error"));
    await page.getByLabel("Title").fill("Last");
    await save();
    await page.getByRole("link", { name: "Last" }).click();
    await page.getByText("Edit attachment").waitFor();
    expect(await held()).toEqual(["new.png", paper]);
    expect(page.faults).toEqual([]);
  },
);
