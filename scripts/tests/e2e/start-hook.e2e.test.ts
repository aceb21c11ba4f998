// The commands take over the startSystem call in src/main.ts, and no other.
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { afterAll, beforeAll, expect, onTestFinished, test } from "vitest";
import { attempt, edit, freePort, launch, newProject, succeed, write } from "./project.ts";

const scratch = mkdtempSync(join(tmpdir(), "bothy-hook-test-"));
const project = join(scratch, "Bob's Café");

/** Each system that really starts prints "started" and its label. */
const sideSystem = `
import { startSystem, stopSystem } from "bothy";
export const announce = (label) => (sys) => {
  (globalThis.started ??= []).push(label);
  console.log("started " + label);
  return sys;
};
export async function startAside(label) {
  await stopSystem(await startSystem({ features: [] }, [announce(label)]));
}
await startAside("import");
`;

const lateImports = `
import { startSystem, stopSystem } from "bothy";
import { expect, test, vi } from "vitest";
test("main.ts starts nothing, however it is imported", async () => {
  const startHere = async () => stopSystem(await startSystem({ features: [] }, []));
  await startHere();
  const first = await import("./main.ts");
  expect(await import("./main.ts")).toBe(first);
  vi.resetModules();
  expect((await import("./main.ts")).features).not.toBe(first.features);
  vi.resetModules();
  expect((await vi.importActual("./main.ts")).features).toHaveLength(5);
  await startHere();
  expect(new Set(globalThis.started)).toEqual(new Set(["import", "before", "after"]));
});
`;

const spied = `
import { expect, test, vi } from "vitest";
import { features } from "./main.ts";
vi.mock("bothy", { spy: true });
test("main.ts starts nothing through a spy", () => {
  expect(features).toHaveLength(5);
  expect(globalThis.started).not.toContain("main");
});
`;

const started = (output) => [...output.matchAll(/started (\w+)/g)].map(([, label]) => label);

beforeAll(async () => {
  await newProject(project);
  write(project, "src/side.ts", sideSystem);
  edit(
    project,
    "src/main.ts",
    /await startSystem(.*)\[useConfig,(.*)/,
    `import { announce, startAside } from "./side.ts";
    await startAside("before");
    await startSystem$1[announce("main"), useConfig,$2
    await startAside("after");`,
  );
  write(project, "src/late.test.ts", lateImports);
  write(project, "src/spied.test.ts", spied);
});

afterAll(() => rmSync(scratch, { recursive: true }));

test("under test, src/main.ts starts nothing and other files do", async () => {
  expect(started(await succeed(project, ["./task", "test"]))).not.toContain("main");
});

test.each([
  'setupFiles: "./src/setup.ts", globalSetup: "./src/setup.ts", pool: "threads"',
  'setupFiles: "./src/setup.ts", isolate: false',
  'pool: "vmThreads"',
  'projects: [{ extends: true, test: { name: "one" } }]',
])("the same holds with the app's own Vitest config: %s", async (options) => {
  write(project, "src/setup.ts", 'import "./main.ts";\nexport default () => {};');
  write(project, "vitest.config.ts", `export default { test: { ${options} } };`);
  onTestFinished(() => rmSync(join(project, "vitest.config.ts")));
  expect(started(await succeed(project, ["./task", "test", "late"]))).not.toContain("main");
});

test("a script given to run can start a system of its own", async () => {
  write(
    project,
    "script.ts",
    `import { startSystem, stopSystem } from "bothy";
    import { announce } from "./src/side.ts";
    await stopSystem(await startSystem({ features: [] }, [announce("script")]));
    export default () => {};`,
  );
  const output = await succeed(project, ["./task", "run", "script.ts"]);
  expect(started(output)).toEqual(["import", "before", "script", "main"]);
});

test.each(["throw error", "void Promise.reject(error)", "setTimeout(() => { throw error; })"])(
  "a script given to run fails with its secrets masked: %s",
  async (failure) => {
    write(
      project,
      "failing.ts",
      `export default async (ctx) => {
        const error = new Error("Bad key " + ctx.config.APP_SECRET);
        ${failure};
        await new Promise((resolve) => setTimeout(resolve, 10));
      };`,
    );
    const APP_SECRET = crypto.randomUUID();
    const { code, output } = await attempt(project, ["./task", "run", "failing.ts"], {
      APP_SECRET,
    });
    expect([code, output]).toEqual([1, expect.stringContaining("Bad key [secret]")]);
    expect(output).not.toContain(APP_SECRET);
  },
);

test.each(["dev", "start"])("%s holds the system of src/main.ts, and no other", async (command) => {
  if (command === "start") {
    expect(started(await succeed(project, ["./task", "build"]))).toEqual(["import", "before"]);
  }
  const app = launch(project, ["./task", command], { PORT: await freePort() });
  onTestFinished(app.stop);
  await app.until(/started after/);

  const typed = `
    await stopSystem(await startSystem({ features: [] }, [find("side.announce")("repl")]))
    await refresh()`;
  expect(await attempt(project, ["./task", "repl"], {}, typed)).toMatchObject({ code: 0 });
  await app.until(/started repl.*started main/s);
  expect(started(app.output())).toEqual(["import", "before", "main", "after", "repl", "main"]);
  expect(await app.stop()).toBe(0);
});
