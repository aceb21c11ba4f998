import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import axe from "axe-core";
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
} from "../../../../scripts/tests/e2e/project.ts";

const scratch = mkdtempSync(join(tmpdir(), "bothy-teams-test-"));
const project = join(scratch, "app");
const task = (line) => succeed(project, ["./task", ...line.split(" ")]);

async function expectRefusal(problem) {
  await succeed(project, ["git", "add", "--all"]);
  const { code, output } = await attempt(project, ["./task", "gen", "teams"]);
  expect([code, output]).toEqual([1, expect.stringContaining(problem)]);
  const changed = ["git", "ls-files", "--modified", "--others", "--exclude-standard"];
  expect(await succeed(project, changed)).toBe("");
}

beforeAll(() => newProject(project));
afterAll(() => rmSync(scratch, { recursive: true }));

test("names that are in use are all listed, and nothing is changed", async () => {
  const ours = 'export const crew = doc("Team", { a: z.int() });\nconst member = 1;\n$&';
  onTestFinished(edit(project, "src/schema.ts", "declare module", ours));
  onTestFinished(edit(project, "src/feat/home.tsx", '"/api/echo"', '"/invitations/echo"'));
  await expectRefusal(
    "the document Team\n  the name member in src/schema.ts\n  routes at /invitations",
  );
});

test("the code passes lint, types and its own tests untouched, and is not written twice", async () => {
  const output = await task("gen teams");
  expect(output).toMatch(/created {2}migrations\/\d+_add_team\//);
  expect(output).toContain("Invitations trust user.email");
  const [lint, tests] = await Promise.all([task("lint"), task("test src/feat/teams")]);
  expect(lint).toContain("All checks passed");
  expect(tests).toMatch(/Tests +6 passed/);
  await expectRefusal("If teams were generated before");
});

test("in the production build, on a phone and with no script, a newcomer is invited and joins", async () => {
  await task("build");
  const port = await freePort();
  const url = `http://localhost:${port}`;
  const app = launch(project, ["./task", "start"], { PORT: port, BASE_URL: url });
  onTestFinished(() => app.stop());
  await app.until(/Serving http/);
  const browser = await launchChromium();
  onTestFinished(() => browser.close());

  const viewport = { width: 375, height: 700 };
  const ann = await newPage(browser, { viewport, colorScheme: "dark" });
  const bob = await newPage(browser, { viewport, javaScriptEnabled: false });
  async function enter(page, label, text) {
    await page.getByLabel(label, { exact: true }).fill(text);
    await Promise.all([page.waitForEvent("load"), page.keyboard.press("Enter")]);
  }
  async function expectAccessible() {
    await ann.evaluate(axe.source);
    const violations = "axe.run().then((result) => result.violations.map(({ id }) => id))";
    expect(await ann.evaluate(violations)).toEqual([]);
    expect(await ann.evaluate("document.documentElement.scrollWidth")).toBe(375);
  }

  await signInByLink(ann, app, url, "ann@example.com");
  await ann.getByRole("link", { name: "Teams" }).click();
  await ann.waitForURL("**/teams");
  await expectAccessible();
  await enter(ann, "Name", "W".repeat(60));
  const email = `${"bob".repeat(20)}@example.com`;
  await enter(ann, "Email address", email);
  await expectAccessible();

  const [link] = await app.until(/http:\S+\/invitations\/[\da-f-]{36}/);
  const from = app.output().length;
  await bob.goto(link);
  await enter(bob, "Email address", email);
  await bob.goto((await app.until(/http:[^\s"\\]+\/auth\/verify\/[\w.-]{50,}/, from))[0]);
  await bob.getByRole("button", { name: "Accept" }).press("Enter");
  await bob.getByText("ann@example.com").waitFor();

  await ann.reload();
  await expectAccessible();
  await ann.getByRole("combobox", { name: `Role: ${email}` }).selectOption("admin");
  await ann.getByRole("button", { name: `Save role: ${email}` }).click();
  await ann.getByText("The role is saved").waitFor();
  await bob.reload();
  await bob.getByRole("heading", { name: "Invitations" }).waitFor();
  expect(ann.faults).toEqual([]);
});
