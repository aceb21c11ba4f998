import { mkdirSync, mkdtempDisposableSync, readFileSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { expect, test } from "vitest";
import { supportedVersions } from "../versions/shared-packages.ts";
import { finishUpgrade } from "./finish.ts";

const manifest = (hono: string, zod: string): string => `{
\t"dependencies": { "hono" : "${hono}", "ky": "^2.0.0" },
\t"devDependencies": { "zod": "${zod}" },
\t"overrides": { "hono": "${hono}", "sdk": { "zod": "3.0.0" } }
}`;

/** Returns the project's package.json afterwards, and what its `./task` was asked to do. */
async function finishWith(tarballs: string[], text: string): Promise<string[]> {
  using project = mkdtempDisposableSync(join(tmpdir(), "bothy-finish-"));
  const inProject = (file: string): string => join(project.path, file);
  mkdirSync(inProject("vendor"));
  for (const name of tarballs) writeFileSync(inProject(`vendor/${name}`), "");
  writeFileSync(inProject("package.json"), text);
  writeFileSync(inProject("task"), 'echo "$@" >>calls');
  writeFileSync(inProject("calls"), "");

  await finishUpgrade(project.path);
  return ["package.json", "calls"].map((file) => readFileSync(inProject(file), "utf8"));
}

const loose = manifest("^5.0.0", "^4.0.0");
const pinned = manifest(supportedVersions().get("hono"), supportedVersions().get("zod"));
const both = ["bothy-0.1.0-aaaa.tgz", "bothy-0.1.0-bbbb.tgz"];

test("an upgrade pins the shared packages, changes nothing else, and installs", async () => {
  expect(await finishWith(both, loose)).toEqual([pinned, "help\n"]);
});

test("a project that is pinned already is not installed again", async () => {
  expect(await finishWith(both, pinned)).toEqual([pinned, ""]);
});

test("a package that does not come from the registry is kept", async () => {
  const forked = manifest("file:vendor/hono.tgz", "owner/zod");
  expect(await finishWith(both, forked)).toEqual([forked, ""]);
});

test("outside an upgrade, nothing is changed", async () => {
  expect(await finishWith(["bothy-0.1.0-aaaa.tgz", "other.tgz"], loose)).toEqual([loose, ""]);
});
