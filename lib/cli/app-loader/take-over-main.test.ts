import { AsyncLocalStorage } from "node:async_hooks";
import { mkdirSync, mkdtempDisposableSync, realpathSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { expect, test, vi } from "vitest";
import { startSystem, stopSystem } from "../../index.ts";
import { findPaths } from "../../system/paths.ts";
import { createModuleLoader } from "./module-loader.ts";
import { takeOverMain } from "./take-over-main.ts";

const app = { features: [] };

function hookOn(file: string) {
  const start = vi.fn(async () => "taken over");
  takeOverMain(file, start);
  return start;
}

test("each call in the main file goes to the hook, and runs no component", async () => {
  const start = hookOn(import.meta.filename);
  const component = vi.fn((sys) => sys);
  expect(await startSystem(app, [component])).toBe("taken over");
  expect(await startSystem(app, [component])).toBe("taken over");
  expect(start).toHaveBeenCalledWith(app, [component]);
  expect(component).not.toHaveBeenCalled();
});

test("a call in any other file starts a system", async () => {
  const start = hookOn(join(import.meta.dirname, "main.ts"));
  const component = vi.fn((sys) => sys);
  await stopSystem(await startSystem(app, [component]));
  expect(component).toHaveBeenCalledOnce();
  expect(start).not.toHaveBeenCalled();
});

test("a spy does not hide the caller", async () => {
  hookOn(import.meta.filename);
  expect(await vi.fn(startSystem)(app, [])).toBe("taken over");
});

test("nor does a function of Node's that makes the call", async () => {
  hookOn(import.meta.filename);
  expect(await new AsyncLocalStorage().run({}, startSystem, app, [])).toBe("taken over");
});

test("the app's settings for stack traces neither matter nor change", async () => {
  hookOn(import.meta.filename);
  const { prepareStackTrace, stackTraceLimit } = Error;
  Error.stackTraceLimit = 0;
  const result = startSystem(app, []);
  const after = [Error.prepareStackTrace, Error.stackTraceLimit];
  Error.stackTraceLimit = stackTraceLimit;
  expect(await result).toBe("taken over");
  expect(after).toEqual([prepareStackTrace, 0]);
});

test("the hook outlives vi.resetModules", async () => {
  hookOn(import.meta.filename);
  vi.resetModules();
  const fresh = await import("../../start.ts");
  expect(fresh.startSystem).not.toBe(startSystem);
  expect(await fresh.startSystem(app, [])).toBe("taken over");
});

test.each(["plain", "Bob's Café", 'a "b"\t(100%)'])(
  "the name that Vite gives to src/main.ts is recognised in the folder %j",
  async (name) => {
    using scratch = mkdtempDisposableSync(join(realpathSync(tmpdir()), "bothy-hook-"));
    const root = join(scratch.path, name);
    mkdirSync(join(root, "src"), { recursive: true });
    // The loader leaves "bothy" to Node, which cannot run the library's source in a test.
    vi.stubGlobal("startSystemUnderTest", startSystem);
    writeFileSync(join(root, "src/main.ts"), "await startSystemUnderTest({ features: [] }, []);");

    await using loader = await createModuleLoader(findPaths(root));
    const start = vi.fn(async () => {});
    await loader.runMain(start);
    expect(start).toHaveBeenCalledOnce();
  },
);
