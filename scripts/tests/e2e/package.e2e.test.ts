import {
  chmodSync,
  cpSync,
  existsSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  rmSync,
  statSync,
} from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { attempt, edit, freePort, launch, repository, succeed, write } from "./project.ts";

const scratch = mkdtempSync(join(tmpdir(), "bothy-package-test-"));
const source = join(scratch, "source");
const identity = ["-c", "user.name=Test", "-c", "user.email=test@example.com"];
const noGitConfig = { GIT_CONFIG_GLOBAL: "/dev/null", GIT_CONFIG_SYSTEM: "/dev/null" };
const read = (...path) => readFileSync(join(...path), "utf8");
let tarball;

/** A repository of the files as they are now, committed or not. */
async function copyRepository() {
  const listed = await succeed(repository, [
    "git",
    "ls-files",
    "-z",
    "--cached",
    "--others",
    "--exclude-standard",
  ]);
  for (const file of listed
    .split("\0")
    .filter((name) => name && existsSync(join(repository, name)))) {
    cpSync(join(repository, file), join(source, file));
  }
  for (const args of [
    ["init", "--quiet"],
    ["add", "--all"],
    [...identity, "commit", "--quiet", "-m", "Source"],
  ]) {
    await succeed(source, ["git", ...args]);
  }
}

beforeAll(async () => {
  await copyRepository();
  await succeed(source, ["./task", "help"]);
  write(source, "config/prod.secret.env", "APP_SECRET=must-not-be-packed");
  await succeed(source, ["npm", "pack", "--pack-destination", scratch]);
  tarball = join(
    scratch,
    readdirSync(scratch).find((name) => name.endsWith(".tgz")),
  );
});

afterAll(() => rmSync(scratch, { recursive: true }));

test("the tarball has compiled code, types, maps and the template, and no tests or secrets", async () => {
  const files = (await succeed(scratch, ["tar", "-tzf", tarball])).trim().split("\n");
  for (const name of [
    "dist/index.js",
    "dist/index.d.ts",
    "dist/index.js.map",
    "template/src/main.ts",
    "task",
    "setup.sh",
    "docs/errors.md",
  ]) {
    expect(files).toContain(`package/${name}`);
  }
  expect(
    files.filter(
      (file) =>
        /\.(test|test-d|fixture)\.|secret\.env|^package\/lib/.test(file) &&
        !/^package\/(template|scaffolds)\//.test(file),
    ),
  ).toEqual([]);
  expect(
    await attempt(repository, [
      "./task",
      "node",
      "node_modules/.bin/publint",
      "run",
      tarball,
      "--strict",
    ]),
  ).toMatchObject({ code: 0 });
});

async function expectToServe(project, command) {
  const port = await freePort();
  const running = launch(project, ["./task", command], { PORT: port });
  onTestFinished(running.stop);
  await running.until(/Serving http/);
  const html = await (await fetch(`http://localhost:${port}/`)).text();
  expect(
    await (
      await fetch(`http://localhost:${port}${/\/assets\/style-[\w-]+\.css/.exec(html)[0]}`)
    ).text(),
  ).toContain(".card");
  expect(await running.stop()).toBe(0);
}

describe.each([
  ["the tarball", () => tarball, "Bob's Café"],
  ["a git URL", () => `git+file://${source}`, "from-git"],
])("installed from %s, on the host's own Node,", (_, spec, name) => {
  const project = join(scratch, name);

  test("bothy new makes a committed project with fresh secrets, where git has no user", async () => {
    const tools = join(scratch, `tools-${name.length}`);
    write(tools, "package.json", "{}");
    await succeed(tools, ["npm", "install", spec()]);
    for (const script of ["task", "setup.sh"])
      chmodSync(join(tools, "node_modules/bothy", script), 0o644);
    await succeed(scratch, [join(tools, "node_modules/.bin/bothy"), "new", name], noGitConfig);
    rmSync(tools, { recursive: true });

    expect(JSON.parse(read(project, "package.json")).name).toMatch(/^(bob-s-cafe|from-git)$/);
    expect(read(project, "README.md")).toContain(`# ${name}`);
    expect(read(project, "package-lock.json")).not.toMatch(/"resolved": "(?!file:vendor\/bothy-)/);
    const secrets = ["dev", "prod"].map(
      (env) => /APP_SECRET=(.{32,})/.exec(read(project, `config/${env}.secret.env`))[1],
    );
    expect(new Set(secrets).size).toBe(2);
    expect(statSync(join(project, "config/prod.secret.env")).mode & 0o777).toBe(0o600);
    const tracked = await succeed(project, ["git", "ls-files", "--stage"]);
    expect(tracked).toMatch(/100755 .*\tsetup\.sh\n.*100755 [^\n]*\ttask\n.*\tvendor\/bothy-/s);
    expect(tracked).not.toContain("secret.env");
  });

  test("its library has the live views' script ready made, and needs no bundler", async () => {
    const vendor = join(project, "vendor");
    const file = "package/dist/realtime/script-text.js";
    const module = await succeed(vendor, ["tar", "-xzOf", readdirSync(vendor)[0], file]);
    expect(module).toContain("/_bothy/live");
    expect(module).not.toMatch(/^import /m);
  });

  test("its dev, test, lint, build and start work, and leave git clean", async () => {
    await expectToServe(project, "dev");
    expect(await succeed(project, ["npm", "test"])).toMatch(/Tests +\d+ passed/);
    await succeed(project, ["./task", "lint"]);
    await succeed(project, ["./task", "build"]);
    await expectToServe(project, "start");
    expect(await succeed(project, ["git", "status", "--porcelain"])).toBe("");
  });
});

describe("a clone of a project", () => {
  const clone = join(scratch, "elsewhere/clone");

  test("installs with no compiler, and runs with no secrets and no other copy of Bothy", async () => {
    await succeed(scratch, ["git", "clone", "--quiet", "from-git", clone]);
    rmSync(join(scratch, "from-git"), { recursive: true });
    await succeed(clone, ["./task", "help"], { MAKE: "false", npm_config_python: "false" });
    expect(existsSync(join(clone, "node_modules/better-sqlite3/build"))).toBe(false);
    await expectToServe(clone, "dev");
  });

  test("has a library whose published types are whole", async () => {
    const { output } = await attempt(clone, [
      "./task",
      "node",
      "node_modules/.bin/tsc",
      "--skipLibCheck",
      "false",
      "--listFiles",
    ]);
    const lines = output.split("\n").filter((line) => /^\S*node_modules\/bothy\//.test(line));
    expect(lines).toContainEqual(expect.stringContaining("dist/index.d.ts"));
    expect(lines.filter((line) => line.includes("error TS"))).toEqual([]);
  });

  test("fails lint and tests with a non-zero code, and suggests a spelling", async () => {
    const undo = edit(
      clone,
      "src/feat/home.tsx",
      "<h1>Come on in</h1>",
      "<h1 class={1}>Closed</h1>",
    );
    for (const command of ["lint", "test"])
      expect((await attempt(clone, ["./task", command])).code).toBe(1);
    undo();
    expect(await attempt(clone, ["./task", "biuld"])).toMatchObject({
      code: 1,
      output: expect.stringContaining('Did you mean "build"?'),
    });
    expect(await attempt(clone, ["./task", "routes", "--jsno"])).toMatchObject({
      code: 1,
      output: expect.stringContaining('Did you mean "--json"?'),
    });
  });

  test("has --help for every command, and runs the user's own scripts", async () => {
    const names = [...(await succeed(clone, ["./task", "help"])).matchAll(/^ {2}(\S+)/gm)].map(
      ([, name]) => name,
    );
    expect(names).toEqual(expect.arrayContaining(["dev", "db", "gen", "deploy", "upgrade"]));
    for (const name of names)
      expect(await succeed(clone, ["./task", name, "--help"])).toMatch(/^Usage: /);
    const undo = edit(
      clone,
      "package.json",
      '"scripts": {',
      '"scripts": { "mine": "node -p process.version+process.argv[1] --",',
    );
    expect(await succeed(clone, ["./task", "mine", "a b"])).toMatch(/v2[4-9]\..*a b/);
    undo();
  });

  test("is refused by dev and build with a second Hono, until the command shown is run", async () => {
    await succeed(clone, ["npm", "install", "--ignore-scripts", "hono@4"]);
    const refusal = {
      code: 1,
      output: expect.stringMatching(/E_PACKAGE_VERSION.*gets 4\..*bothy\/node_modules\/hono/s),
    };
    expect(await attempt(clone, ["./task", "dev"], { PORT: "0" })).toMatchObject(refusal);
    const build = await attempt(clone, ["./task", "build"]);
    expect(build).toMatchObject(refusal);

    await succeed(clone, ["sh", "-c", build.output.trim().split("\n").at(-1)]);
    expect(await succeed(clone, ["./task", "build"])).not.toContain("E_PACKAGE_VERSION");
    await succeed(clone, ["git", "checkout", "."]);
  });

  test("is upgraded with the user's files left alone, and is unchanged by a bad source", async () => {
    write(scratch, "other/package.json", '{ "name": "other", "version": "1.0.0" }');
    for (const bad of [join(scratch, "other"), "bothy"])
      expect((await attempt(clone, ["./task", "upgrade", bad])).code).toBe(1);
    expect(await succeed(clone, ["git", "status", "--porcelain"])).toBe("");

    // The upgrade must also bring the project back to one supported Zod.
    await succeed(clone, ["npm", "install", "--ignore-scripts", "zod@4.6.6"]);
    edit(source, "lib/cli/routes.ts", "Lists the routes", "Upgraded, lists the routes");
    await succeed(clone, ["./task", "upgrade", source]);
    expect(await succeed(clone, ["./task", "routes", "--help"])).toContain("Upgraded");
    expect(JSON.parse(read(clone, "package.json")).dependencies.zod).toBe(
      JSON.parse(read(source, "package.json")).dependencies.zod,
    );
    expect(existsSync(join(clone, "node_modules/bothy/node_modules/zod"))).toBe(false);
    expect(await succeed(clone, ["git", "status", "--porcelain"])).toMatch(
      /^ M package-lock\.json\n M package\.json\n D vendor\/\S+\n\?\? vendor\/\S+\n$/,
    );
  });
});

test("a folder that is not empty is refused, untouched", async () => {
  const folder = join(scratch, "full");
  write(folder, ".notes", "mine");
  expect(await attempt(repository, ["./task", "new", folder])).toMatchObject({
    code: 1,
    output: expect.stringContaining("E_NOT_EMPTY"),
  });
  expect(readdirSync(folder)).toEqual([".notes"]);
});
