import { mkdirSync, mkdtempSync, realpathSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { afterEach, beforeEach, expect, test, vi } from "vitest";
import { findPaths } from "../../system/paths.ts";
import { libraryRoot, readManifest } from "../support/package.ts";
import { checkPackageVersions } from "./check.ts";

let root: string;
let warnings: string[];

function writeJson(file: string, value: object): void {
  mkdirSync(dirname(join(root, file)), { recursive: true });
  writeFileSync(join(root, file), JSON.stringify(value));
}

const install = (folder: string, version: string): void =>
  writeJson(`node_modules/${folder}/package.json`, { version });
const check = (): void => checkPackageVersions(findPaths(root), join(root, "node_modules/bothy"));

beforeEach(() => {
  root = mkdtempSync(join(realpathSync(tmpdir()), "bothy-versions-"));
  const dependencies = { hono: "5.0.3", zod: "4.6.7", ky: "^2.0.0" };
  writeJson("package.json", {});
  writeJson("node_modules/bothy/package.json", { dependencies });
  install("hono", "5.0.3");
  install("zod", "4.6.7");
  install("ky", "2.1.0");
  warnings = [];
  vi.spyOn(console, "warn").mockImplementation((text) => warnings.push(text));
});

afterEach(() => {
  vi.restoreAllMocks();
  rmSync(root, { recursive: true });
});

test("the library allows one version of each package that it depends on closely", () => {
  const { dependencies } = readManifest(libraryRoot);
  for (const name of ["hono", "@hono/node-server", "drizzle-orm", "zod", "pino", "prom-client"]) {
    expect(dependencies[name]).toBe(readManifest(join(libraryRoot, "node_modules", name)).version);
  }
});

test("one supported copy of each passes in silence, even by two paths", () => {
  mkdirSync(join(root, "node_modules/bothy/node_modules"));
  symlinkSync(join(root, "node_modules/hono"), join(root, "node_modules/bothy/node_modules/hono"));
  check();
  expect(warnings).toEqual([]);
});

test("every fault is named with its versions and places, and one command mends them all", () => {
  install("hono", "4.1.0");
  install("bothy/node_modules/hono", "5.0.3");
  install("zod", "4.6.8");
  const message = `The app and Bothy must share one copy of hono, at version 5.0.3.
  The app gets 4.1.0 from node_modules/hono
  Bothy gets 5.0.3 from node_modules/bothy/node_modules/hono
The app and Bothy must share one copy of zod, at version 4.6.7.
  The app gets 4.6.8 from node_modules/zod
  Bothy gets 4.6.8 from node_modules/zod
To mend it, run this in the project's folder:
  npm install --ignore-scripts --save-exact hono@5.0.3 zod@4.6.7`;
  expect(check).toThrow(expect.objectContaining({ code: "E_PACKAGE_VERSION", message }));
});

test("two copies of the supported version are refused too", () => {
  install("bothy/node_modules/hono", "5.0.3");
  expect(check).toThrow("hono@5.0.3 && npm dedupe --ignore-scripts");
});

test("the command first removes an override that forces another version", () => {
  install("hono", "4.1.0");
  install("zod", "3.0.0");
  writeJson("package.json", { overrides: { hono: "4.1.0", zod: "$zod", bothy: { zod: "3" } } });
  expect(check).toThrow("  npm pkg delete overrides.hono overrides.bothy.zod && npm install");
});

test("a copy under a production dependency is warned of, and one under a dev tool is not", () => {
  install("@pay/sdk/node_modules/zod", "3.0.0");
  install("linter/node_modules/zod", "3.1.0");
  writeJson("package-lock.json", {
    packages: {
      "node_modules/zod": {},
      "node_modules/@pay/sdk/node_modules/zod": {},
      "node_modules/linter/node_modules/zod": { dev: true },
      "node_modules/not-installed/node_modules/zod": {},
    },
  });
  check();
  expect(warnings).toEqual([
    expect.stringContaining("@pay/sdk gets 3.0.0 from node_modules/@pay/sdk/node_modules/zod"),
  ]);
});

test("a lockfile that cannot be read stops nothing", () => {
  writeFileSync(join(root, "package-lock.json"), "<<<<<<< HEAD");
  expect(check).not.toThrow();
});
