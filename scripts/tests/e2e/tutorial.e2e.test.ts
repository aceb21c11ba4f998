// Follows docs/tutorial.md as a reader would. An sh block is commands. Any other block is for the
// last src/ file that the paragraph before it names: a diff block changes that file, in parts that
// "@@" lines separate, and the rest are the whole file.
import { mkdirSync, mkdtempSync, readFileSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";
import { afterAll, beforeAll, expect, test, vi } from "vitest";
import { launchChromium, newPage } from "./chromium.ts";
import { edit, freePort, launch, repository, signInByLink, succeed, write } from "./project.ts";

const tutorial = readFileSync(join(repository, "docs/tutorial.md"), "utf8");
const steps = [...tutorial.matchAll(/((?:.+\n)+)\n```(\w+)\n([\s\S]*?)^```/gm)].map(
  ([, paragraph = "", language, text = ""]) => ({
    language,
    text,
    file: paragraph.match(/(?<=`)src\/[^`]+/g)?.at(-1),
  }),
);
/** Here the reader has left the editor for the browser, and comes back with a token. */
const tryingOut = steps.findIndex(({ text }) => text.includes("$TOKEN"));

const scratch = mkdtempSync(join(tmpdir(), "bothy-tutorial-test-"));
// Stands in for the checkout, so that "../split" is in the scratch folder.
let cwd = join(scratch, "checkout");
const ran: string[] = [];
let browser;
let server;
let port;
let url;
let ann;
let bob;

async function run(line: string, env: Record<string, string>) {
  const [program, first = "", ...rest] = line.split(" ");
  ran.push(line);
  if (program === "cd") {
    cwd = resolve(cwd, first);
  } else if (first === "new") {
    await succeed(repository, ["./task", "new", resolve(cwd, ...rest)]);
  } else if (first === "dev" || first === "start") {
    await server?.stop();
    server = launch(cwd, line.split(" "), { PORT: port });
    await server.until(/Serving http/);
  } else {
    await succeed(cwd, ["sh", "-c", line.replace("localhost:8080", `localhost:${port}`)], env);
  }
}

function applyDiff(file: string, diff: string) {
  for (const part of diff.split("@@\n")) {
    const without = (sign: string) =>
      part.replace(new RegExp(`^[${sign}].*\n`, "gm"), "").replace(/^./gm, "");
    edit(cwd, file, without("+"), without("-").replaceAll("$", "$$$$"));
  }
}

async function follow(part: typeof steps, env = {}) {
  for (const { language, text, file } of part) {
    if (language === "sh") for (const line of text.trim().split("\n")) await run(line, env);
    else if (!file) throw new Error(`The tutorial names no file for:\n${text}`);
    else if (language === "diff") applyDiff(file, text);
    else write(cwd, file, text);
  }
}

async function visitor(email: string) {
  const page = await newPage(browser);
  await signInByLink(page, server, url, email);
  await page.goto(`${url}/expenses`);
  return page;
}

async function save(page, title: string, cents: string) {
  await page.getByLabel("Title").fill(title);
  await page.getByLabel("Cents").fill(cents);
  await page.getByRole("button", { name: "Save" }).click();
}

beforeAll(async () => {
  mkdirSync(cwd);
  port = await freePort();
  url = `http://localhost:${port}`;
  browser = await launchChromium();
  await follow(steps.slice(0, tryingOut));
  // Dev has the last save once it serves the last feature.
  await vi.waitUntil(
    async () => (await fetch(`${url}/token`, { redirect: "manual" })).status === 303,
    60_000,
  );
  ann = await visitor("ann@example.com");
  bob = await visitor("bob@example.com");
});

afterAll(async () => {
  await browser?.close();
  await server?.stop();
  rmSync(scratch, { recursive: true, force: true });
});

test("every block of the page is a step", () => {
  expect(steps.length * 2).toBe(tutorial.match(/^ *```/gm)?.length);
});

test("a mistake comes back with its error, and a saved expense shows in the other window", async () => {
  await save(ann, "Milk", "3.5");
  await ann.getByText("Enter a whole number.").waitFor();
  await save(ann, "Milk", "300");
  await bob.getByText("bob@example.com: -1.50").waitFor();
});

test("the task, run from the dashboard, mails each balance", async () => {
  await ann.goto(`${url}/admin/tasks`);
  await ann
    .locator("li", { hasText: "weekly-summary" })
    .getByRole("button", { name: "Run now" })
    .click();
  await server.until(/Balance: 1\.50/);
  await server.until(/Balance: -1\.50/);
});

test("history shows who corrected an expense", async () => {
  await bob.getByRole("link", { name: "Milk" }).click();
  await bob.getByText("History").waitFor();
  await save(bob, "Milk", "200");
  await bob.getByText("Milk, 2.00, by bob@example.com").waitFor();
  await bob.getByText("Milk, 3.00, by ann@example.com").waitFor();
});

test("the API is described, needs a token, and writes as the token's owner", async () => {
  const { paths } = await (await fetch(`${url}/openapi.json`)).json();
  expect(paths["/api/expenses"].post.security).toEqual([{ token: [] }]);
  const refused = await fetch(`${url}/api/expenses`, {
    method: "POST",
    headers: { authorization: "Bearer wrong" },
  });
  expect(refused.status).toBe(401);

  await ann.goto(`${url}/expenses`);
  await bob.goto(`${url}/token`);
  await bob.getByRole("button", { name: "Make a token" }).click();
  await follow(steps.slice(tryingOut, tryingOut + 1), {
    TOKEN: await bob.locator("code").innerText(),
  });
  await ann.getByRole("link", { name: "Tea" }).click();
  await ann.getByText("Tea, 4.00, by bob@example.com").waitFor();
  expect([...ann.faults, ...bob.faults]).toEqual([]);
});

test("the app passes its checks, and its bundle works on a database that the migration made", async () => {
  await server.stop();
  await follow(steps.slice(tryingOut + 1));
  expect(ran.slice(-4)).toEqual(["./task lint", "./task test", "./task build", "./task start"]);

  const cat = await visitor("cat@example.com");
  const dan = await visitor("dan@example.com");
  await save(cat, "Bread", "500");
  await dan.getByText("dan@example.com: -2.50").waitFor();
  expect([...cat.faults, ...dan.faults]).toEqual([]);
});
