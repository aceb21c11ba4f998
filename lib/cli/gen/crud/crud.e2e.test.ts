// Refs, --team and thumbnails. ../gen.e2e.test.ts has the other types of field.
import { mkdtempSync, readFileSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import axe from "axe-core";
import sharp from "sharp";
import { afterAll, beforeAll, expect, onTestFinished, test } from "vitest";
import { launchChromium, newPage } from "../../../../scripts/tests/e2e/chromium.ts";
import {
  attempt,
  edit,
  freePort,
  launch,
  newProject,
  signInByLink,
  succeed,
  write,
} from "../../../../scripts/tests/e2e/project.ts";
import { startPostgres } from "../../../../scripts/tests/postgres/server.ts";

const scratch = mkdtempSync(join(tmpdir(), "bothy-crud-test-"));
const project = join(scratch, "app");
const task = (line) => succeed(project, ["./task", ...line.split(" ")]);

beforeAll(() => newProject(project));
afterAll(() => rmSync(scratch, { recursive: true }));

test.each([
  ["crud note title --team", "Run ./task gen teams first"],
  ["crud note author:ref:usr", 'not a document in src/schema.ts. Did you mean "user"?'],
])("gen %s is refused, and changes nothing", async (line, problem) => {
  const { code, output } = await attempt(project, ["./task", "gen", ...line.split(" ")]);
  expect([code, output]).toEqual([1, expect.stringContaining(problem)]);
  expect(await succeed(project, ["git", "status", "--porcelain"])).toBe("");
});

test("the code passes lint, types and its own tests, and its features work together", async () => {
  await task("gen crud topic name parent:ref:topic:optional");
  await succeed(project, ["npm", "install", "--prefer-offline", `sharp@${sharp.versions.sharp}`]);
  const notes = await task("gen crud article title author:ref:user topic:ref:topic cover:image?");
  expect(notes).toContain("shows anyone signed in every user");
  expect(notes).not.toContain("sharp");
  await task("gen teams");
  await task("gen crud project name --team");
  edit(project, "src/ui.tsx", /(?<=<\/?)nav\b/g, "div");
  const fields = "project:ref:project assignee:ref:user? after:ref:task? brief:file?";
  expect(await task(`gen crud task ${fields} --team`)).toMatch(
    /add the link yourself:\n.*href="\/tasks"/,
  );
  edit(project, "src/ui.tsx", /<div( class="flex flex-wrap.*?\n {4})<\/div>/s, "<nav$1</nav>");
  expect(await task("gen crud bookmark project:ref:project")).toContain(
    "Each bookmark is deleted with the project that its field project names",
  );
  await task("gen crud shift who:ref:member partner:ref:team --team");
  expect(await task("lint")).toContain("All checks passed");

  const scenarios = readFileSync(join(import.meta.dirname, "scenarios.fixture.ts"), "utf8");
  write(project, "src/scenarios.test.ts", scenarios);
  onTestFinished(() => rmSync(join(project, "src/scenarios.test.ts")));
  const postgres = await startPostgres();
  onTestFinished(() => postgres.stop());
  const [onSqlite, onPostgres] = await Promise.all([
    task("test src/feat/article src/feat/task src/feat/shift src/scenarios"),
    succeed(project, ["./task", "test", "src/scenarios"], { DATABASE_URL: postgres.url }),
  ]);
  expect(onSqlite).toMatch(/Test Files +4 passed/);
  expect(onPostgres).toMatch(/Tests +8 passed/);
});

test("by keyboard on a phone, a person finds a row among many, with or without a script", async () => {
  await task("build");
  const port = await freePort();
  const url = `http://localhost:${port}`;
  const app = launch(project, ["./task", "start"], { PORT: port, BASE_URL: url });
  onTestFinished(() => app.stop());
  await app.until(/Serving http/);
  const browser = await launchChromium();
  onTestFinished(() => browser.close());

  const page = await newPage(browser, { viewport: { width: 375, height: 700 } });
  await signInByLink(page, app, url, "ann@example.com");
  await page.evaluate(() => {
    const add = (n) =>
      fetch("/topics", {
        method: "POST",
        body: new URLSearchParams({ name: `t${100 + n}` }),
        redirect: "manual",
      });
    return Promise.all(Array.from({ length: 205 }, (_, n) => add(n)));
  });
  async function expectAccessible() {
    await page.evaluate(axe.source);
    expect(await page.evaluate("axe.run().then((all) => all.violations)")).toEqual([]);
    expect(await page.evaluate("document.documentElement.scrollWidth")).toBe(375);
  }

  await page.getByRole("link", { name: "Topics" }).press("Enter");
  await page.getByRole("link", { name: "Next" }).press("Enter");
  await page.getByRole("link", { name: "Previous" }).waitFor();
  await expectAccessible();

  await page.goto(`${url}/articles/new`);
  await page.getByLabel("Title").fill("Mine");
  await page.getByLabel("Author").selectOption("ann");
  await page.getByRole("searchbox").fill("t304");
  await page.keyboard.press("Enter");
  await page.getByText("1 match.").waitFor();
  expect(await page.locator("#topic").inputValue()).toBe("");
  await page.keyboard.press("Tab");
  await page.keyboard.press("ArrowDown");
  await page.getByRole("searchbox").fill("t10");
  await page.getByText("10 matches.").waitFor();
  await expectAccessible();
  const create = { width: 600, height: 400, channels: 3 as const, background: "teal" };
  const buffer = await sharp({ create }).jpeg().toBuffer();
  await page.getByLabel("Cover").setInputFiles({ name: "a.jpg", mimeType: "image/jpeg", buffer });
  await page.getByRole("button", { name: "Save" }).press("Enter");
  await page.getByText("Topic: t304").waitFor();
  const widthOf = (img) => img.decode().then(() => img.naturalWidth);
  expect(await page.locator("main img").evaluate(widthOf)).toBe(128);
  expect(page.faults).toEqual([]);

  const storageState = await page.context().storageState();
  const plain = await newPage(browser, { javaScriptEnabled: false, storageState });
  await plain.goto(`${url}/articles`);
  await plain.getByRole("link", { name: "Mine" }).click();
  await plain.getByRole("searchbox").fill("t303");
  await plain.keyboard.press("Enter");
  await plain.locator("#topic").selectOption("t303");
  await plain.getByRole("button", { name: "Save" }).click();
  await plain.getByText("Topic: t303").waitFor();

  // A label with no place to break starts on the one line that is shown.
  await page.goto(`${url}/articles`);
  const lineOfLabel = await page.getByText("Topic: t303").evaluate((span) => {
    span.textContent = `Topic: ${"W".repeat(100)}`;
    const range = span.ownerDocument.createRange();
    range.setStart(span.firstChild, 7);
    range.setEnd(span.firstChild, 8);
    return Math.floor(
      (range.getBoundingClientRect().top - span.getBoundingClientRect().top) / span.clientHeight,
    );
  });
  expect(lineOfLabel).toBe(0);
  await expectAccessible();
});
