import { once } from "node:events";
import { mkdtempSync, readFileSync, renameSync, rmSync, statSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from "vitest";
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

const scratch = mkdtempSync(join(tmpdir(), "bothy-dev-test-"));
const project = join(scratch, "my app");
let browser;
let dev;
let url;
let ann;

async function startDev(...flags) {
  dev = launch(project, ["./task", "dev", ...flags], { PORT: new URL(url).port });
  await dev.until(/Serving http|E_[A-Z_]+/);
}

const text = (path) =>
  fetch(url + path).then(
    (response) => response.text(),
    () => "no answer",
  );
const repl = (code) => attempt(project, ["./task", "repl"], {}, code);

/** Saves, and waits for dev to say that it has taken the change. */
async function saved(save, outcome = /Reloaded/) {
  const from = dev.output().length;
  const result = save();
  await dev.until(outcome, from);
  return result;
}

const probe = `
import { feature, get, socket } from "bothy"; import { compress } from "hono/compress";
import { word } from "./nested/outer.ts";
export const answer = 42;
export default feature({
  routes: [get("/probe", (ctx) => [word, ctx.bootId]), get("/boom", () => {
    const line = "on which it throws";
    throw new Error(line);
  }), get("/packed", { use: [compress()] }, () => <p>{"x".repeat(2000)}</p>)],
  apiRoutes: [socket("/echo", { message: (_ctx, ws) => ws.send(word) })],
  static: { "/word/": <p>{word}</p> },
  tasks: [{ name: "tick", schedule: { everySeconds: 1 }, run: (ctx) => ctx.log.info("tick " + word + " " + Math.floor(Date.now() / 1000)) }],
  onTx: [(ctx) => ctx.log.info("heard " + word)],
});`;
const setWord = (word) =>
  write(
    project,
    "src/nested/inner.ts",
    `export const word = "${word}";\nexport const ballast = Array(50_000).fill(word);\n`,
  );
const boot = (note) =>
  `export const useBoot = (sys) => ({ ...sys, bootId: Math.random() });\nexport const note = "${note}";\n`;

beforeAll(async () => {
  [browser] = await Promise.all([launchChromium(), newProject(project)]);
  url = `http://localhost:${await freePort()}`;
  await startDev();
  ann = await newPage(browser);
  await signInByLink(ann, dev, url, "ann@example.com");
});

afterAll(async () => {
  await Promise.all([dev?.stop(), browser?.close()]);
  rmSync(scratch, { recursive: true });
});

test("a save runs the type check and the affected tests, which report in a line", async () => {
  const undo = await saved(
    () => edit(project, "src/feat/home.tsx", "<h1>Come on in</h1>", "<h1 class={1}>Go away</h1>"),
    /1 type error: src\/feat\/home\.tsx.*1 test failed: "a visitor/,
  );
  await saved(undo, /types ok, \d+ tests passed/);
  expect(await text("/")).toContain("Come on in");
});

test("two people edit a profile and chat live, and all of it survives a restart", async () => {
  const bob = await newPage(browser);
  await signInByLink(bob, dev, url, "bob@example.com");
  const submit = async (label, value) => {
    await ann.getByLabel(label, { exact: true }).fill(value);
    await ann.keyboard.press("Enter");
  };
  await submit("Name", "Ann <b>");
  await ann.getByText("Your name is saved.").waitFor();
  await submit("Status", "Up the hill");
  await ann.getByText("Saved", { exact: true }).waitFor();
  await ann.getByText("Saved", { exact: true }).waitFor({ state: "detached" });
  for (const message of ["first", "second"]) {
    await submit("Message", message);
    await bob.getByText(message, { exact: true }).waitFor();
    await expect.poll(() => ann.getByLabel("Message", { exact: true }).inputValue()).toBe("");
  }
  await ann.locator("li", { hasText: "first" }).getByText("Edit").click();
  await submit("Edit message", "first, edited");
  await bob.getByText("first, edited").waitFor();
  await ann.locator("li", { hasText: "second" }).getByText("Delete").click();
  await bob.getByText("second", { exact: true }).waitFor({ state: "detached" });

  expect(await dev.stop()).toBe(0);
  await bob.goto("about:blank");
  await startDev("--no-checks");
  await bob.goto(`${url}/app`);
  expect(await bob.locator("li").allInnerTexts()).toEqual([
    expect.stringMatching(/^Ann <b>\s+Up the hill\s+first, edited$/),
  ]);
  expect([...ann.faults, ...bob.faults]).toEqual([]);
  await bob.close();
});

describe("with a feature and a component of the user's", () => {
  const bootId = async () => JSON.parse(await text("/probe"))[1];

  beforeAll(async () => {
    setWord("w0");
    write(project, "src/nested/outer.ts", 'export { word } from "./inner.ts";\n');
    write(project, "src/probe.tsx", probe);
    write(project, "src/boot.ts", boot("first"));
    edit(
      project,
      "src/main.ts",
      /export const features = \[(.*)useDb,/s,
      'import probe from "./probe.tsx";\nimport { useBoot } from "./boot.ts";\nexport const features = [probe, $1useBoot, useDb,',
    );
    await dev.until(/tick w0/);
  });

  test("200 edits of a nested import leave the newest code, one scheduler, level memory and the sign-in", async () => {
    const socket = new WebSocket(`${url.replace("http", "ws")}/echo`);
    onTestFinished(() => socket.terminate());
    await once(socket, "open");
    await ann.goto("about:blank");
    const before = await bootId();
    const heap = async () => {
      const { output } = await repl(
        `process.getBuiltinModule("v8").setFlagsFromString("--expose-gc"); process.getBuiltinModule("vm").runInNewContext("gc")(); process.memoryUsage().heapUsed`,
      );
      return Number(output);
    };
    let early = 0;
    for (let round = 1; round <= 200; round++) {
      setWord(`w${round}`);
      await expect.poll(() => text("/probe"), { interval: 5 }).toContain(`"w${round}"`);
      if (round === 50) early = await heap();
    }
    // Each copy of the module holds 400 kB, so keeping them all would add 60 MB.
    expect((await heap()) - early).toBeLessThan(15e6);
    expect(await bootId()).toBe(before);
    expect(await text("/word/")).toContain("w200");
    socket.send("?");
    expect(String((await once(socket, "message"))[0])).toBe("w200");

    const [from, startedAt] = [dev.output().length, Date.now()];
    await ann.goto(`${url}/app`);
    await ann.getByLabel("Message", { exact: true }).fill("still here");
    await ann.keyboard.press("Enter");
    await dev.until(/heard w200/, from);
    await dev.until(/(tick w200.*){3}/s, from);
    const ticks = dev
      .output()
      .slice(from)
      .match(/tick w\d+/g);
    expect(new Set(ticks)).toEqual(new Set(["tick w200"]));
    expect(ticks.length).toBeLessThanOrEqual((Date.now() - startedAt) / 1000 + 2);
    await ann.goto("about:blank");
  });

  test("two quick saves and a save by rename each end on the newest code", async () => {
    setWord("quick");
    await sleep(15);
    setWord("quicker");
    await expect.poll(() => text("/probe")).toContain("quicker");
    for (const word of ["renamed", "again"]) {
      write(scratch, "inner.ts", `export const word = "${word}";`);
      renameSync(join(scratch, "inner.ts"), join(project, "src/nested/inner.ts"));
      await expect.poll(() => text("/probe")).toContain(word);
    }
  });

  test("an open tab follows a save, its new styles, a syntax error and the recovery", async () => {
    await ann.goto(`${url}/about/`);
    const undo = edit(
      project,
      "src/feat/home.tsx",
      "<h1>About</h1>",
      '<h1 class="text-[33px]">About us</h1>',
    );
    const size = () =>
      ann
        .getByText("About us")
        .evaluate((element) => getComputedStyle(element).fontSize)
        .catch(() => "reloading");
    await expect.poll(size).toBe("33px");
    await saved(
      () => edit(project, "src/feat/home.tsx", "About us</h1>", "About us</h2>"),
      /E_COMPILE +src\/feat\/home\.tsx/,
    );
    await ann.getByRole("heading", { name: /src\/feat\/home\.tsx/ }).waitFor();
    undo();
    await ann.getByRole("heading", { name: "About", exact: true }).waitFor();
    expect(ann.faults).toEqual([]);
  });

  test("an import of a file that is only then made recovers", async () => {
    await saved(
      () => write(project, "src/nested/inner.ts", 'export { word } from "./later.ts";'),
      /later\.ts/,
    );
    write(project, "src/nested/later.ts", 'export const word = "later";');
    await expect.poll(() => text("/probe")).toContain('"later"');
  });

  test("dev outlives an exception in a timer, and notices a folder that has gone", async () => {
    await saved(
      () =>
        edit(
          project,
          "src/nested/later.ts",
          /$/,
          'setTimeout(() => { throw new Error("from a timer") });',
        ),
      /Error: from a timer/,
    );
    await saved(() => write(project, "src/nested/later.ts", 'export const word = "later";'));
    await saved(
      () => renameSync(join(project, "src/nested"), join(scratch, "nested")),
      /Cannot find/,
    );
    await saved(() => renameSync(join(scratch, "nested"), join(project, "src/nested")));
    expect(await text("/probe")).toContain('"later"');
  });

  test("an exception that nothing catches is printed without its secret", async () => {
    const secret = /APP_SECRET=(.+)/.exec(
      readFileSync(join(project, "config/dev.secret.env"), "utf8"),
    )[1];
    const throwing = `setTimeout(() => { throw new Error("Bad key ${secret}") });`;
    const undo = await saved(
      () => edit(project, "src/nested/later.ts", /$/, throwing),
      /Bad key \[secret\]/,
    );
    await saved(undo);
  });

  test("a file that is renamed to .tsx is followed, whether or not its import says so", async () => {
    const rename = (from, to) =>
      renameSync(join(project, "src/nested", from), join(project, "src/nested", to));
    const importAs = (path) =>
      write(project, "src/nested/inner.ts", `export { word } from "${path}";`);
    await saved(() => rename("later.ts", "later.tsx"), /Cannot find "\.\/later\.ts"/);
    await saved(() => importAs("./later.tsx"));
    await saved(() => importAs("./later"));
    await saved(() => rename("later.tsx", "later.ts"));
    expect(await text("/probe")).toContain('"later"');
  });

  test("a page that the app compresses still refreshes itself", async () => {
    const response = await fetch(`${url}/packed`, { headers: { accept: "text/html" } });
    expect(await response.text()).toMatch(/x{2000}.*dev\.js/);
  });

  test("an exception shows the line of source that threw it", async () => {
    expect(await text("/boom")).toMatch(/src\/probe\.tsx:8.*<mark> +8 +throw new Error\(line\);/s);
  });

  test("a change to a component or to config restarts the system, and a bad one waits for its fix", async () => {
    const ids = [await bootId()];
    await saved(() => write(project, "src/boot.ts", boot("second")), /Restarted/);
    ids.push(await bootId());
    const undo = await saved(
      () => edit(project, "config/dev.env", /$/, "ROLE=boss\n"),
      /E_CONFIG_INVALID/,
    );
    await expect.poll(() => text("/")).toContain("ROLE=");
    await saved(undo, /Restarted/);
    expect(new Set([...ids, await bootId()]).size).toBe(3);
  });

  test("a new field works at once, and the build asks for its migration", async () => {
    await saved(() =>
      edit(
        project,
        "src/schema.ts",
        "joinedAt: z.date(),",
        "joinedAt: z.date(),\n    city: z.string().optional(),",
      ),
    );
    const { output } = await repl(
      '(await submitTx(ctx, [op.merge(user, { email: "ann@example.com" }, { city: "Oban" })])).docs[0].city',
    );
    expect(output.trim()).toBe("'Oban'");
    expect(await attempt(project, ["./task", "build"])).toMatchObject({
      code: 1,
      output: expect.stringContaining("db generate"),
    });
    await saved(() => succeed(project, ["./task", "db", "generate"]));
    expect(await text("/probe")).toContain('"later"');
  });

  test("the REPL has a scope of its own, finds modules, and survives its errors", async () => {
    const session = await repl(
      [
        'const found = await lookup(ctx, user, { email: "ann@example.com" })',
        "const { docs } = await submitTx(ctx, [",
        '  op.put(msg, { userId: found.id, text: "from the REPL", sentAt: new Date(5) }),',
        "])",
        "console.log(docs[0].sentAt.getTime(), (await ctx.db.select().from(msg).where(eq(msg.id, docs[0].id))).length)",
        'find("probe.answer")',
        'find("feat/ap")',
        'find("probe.anwser")',
        'void setTimeout(() => { throw new Error("late throw") }); void Promise.reject(new Error("late rejection"))',
        "await new Promise((resolve) => setTimeout(resolve, 50))",
        "1 +* 2",
        "process.exit(1)",
        '(await import("node:path")).basename("/a/imported")',
        "while (true);",
        '"alive"',
      ].join("\n"),
    );
    for (const part of [
      "5 1",
      "42",
      'Did you mean "feat/app"?',
      'Did you mean "answer"?',
      "late throw",
      "SyntaxError",
      "press Ctrl-D",
      "'imported'",
      "Stopped after 5 s",
      "'alive'",
    ]) {
      expect(session.output).toContain(part);
    }
    expect(session.code).toBe(1);
    expect((await repl("typeof found")).output.trim()).toBe("'undefined'");
    const before = await bootId();
    expect(await repl("await refresh()")).toMatchObject({ code: 0 });
    expect(await bootId()).not.toBe(before);
    expect(statSync(join(project, `storage/repl/${dev.child.pid}.sock`)).mode & 0o777).toBe(0o600);
  });

  test("the REPL takes TypeScript, and imports files as the app has them", async () => {
    write(project, "unused.ts", 'export { user as table } from "./src/schema.ts";');
    const session = await repl(`import probe from "./src/probe.tsx"
      import { table } from "./unused.ts"
      import { z } from "zod"
      const sum: number = answer + z.int().parse(1);
      [sum, table === user, probe.routes === find("probe.default").routes]
      find("schema")`);
    expect(session.output).toMatch(/\[ 43, true, true \].*user: doc user \{ id: text, email/s);
    expect(session.code).toBe(0);
  });

  test("./task run gives a script the ctx and no server", async () => {
    write(
      project,
      "report.ts",
      'import { user } from "./src/schema.ts";\nexport default async (ctx, args) => console.log(args, (await ctx.db.select().from(user)).length > 0, "bootId" in ctx, ctx.server);',
    );
    expect(await succeed(project, ["./task", "run", "report.ts", "a b"])).toContain(
      "[ 'a b' ] true true undefined",
    );
  });
});

test("a second dev on the same port says so and exits", async () => {
  const second = await attempt(project, ["./task", "dev"], { PORT: new URL(url).port });
  expect(second).toMatchObject({ code: 1, output: expect.stringContaining("E_PORT_IN_USE") });
});

test("a stylesheet that is broken at start is named, with the cause, until it is mended", async () => {
  await dev.stop();
  const good = readFileSync(join(project, "src/client/style.css"), "utf8");
  write(project, "src/client/style.css", `${good}\nh2 { @apply no-such-class; }`);
  await startDev("--no-checks");
  await dev.until(/src\/client\/style\.css.*no-such-class.*Serving/s);
  expect(await text("/")).toMatch(/src\/client\/style\.css.*no-such-class/);
  write(project, "src/client/style.css", good);
  await expect.poll(() => text("/about/")).toMatch(/assets\/style-.*A bothy is/);
});

test("either main.ts may become main.tsx, in dev and in the build", async () => {
  const rename = (from, to) => renameSync(join(project, from), join(project, to));
  const script = async () => text(/\/assets\/main-[\w-]+\.js/.exec(await text("/"))?.[0] ?? "/");
  rename("src/client/main.ts", "src/client/main.tsx");
  edit(project, "src/client/main.tsx", /$/, 'document.title = "from main.tsx";');
  await expect.poll(script).toContain("from main.tsx");

  await saved(() => rename("src/main.ts", "src/main.tsx"), /Re(loaded|started) .*src\/main\.tsx/);
  await saved(() => rename("src/client/main.tsx", "src/client/main.mts"), /main\.mts is not/);
  rename("src/client/main.mts", "src/client/main.tsx");
  await dev.stop();

  await succeed(project, ["./task", "build"]);
  const page = readFileSync(join(project, "build/public/about/index.html"), "utf8");
  const [address] = /\/assets\/main-[\w-]+\.js/.exec(page);
  expect(readFileSync(join(project, "build/public", address), "utf8")).toContain("from main.tsx");
});
