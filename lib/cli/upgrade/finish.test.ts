import { mkdirSync, mkdtempDisposableSync, readFileSync, utimesSync, writeFileSync } from "node:fs";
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
async function finishWith(
  tarballs: string[],
  text: string,
  madeAt = new Date(),
): Promise<string[]> {
  using project = mkdtempDisposableSync(join(tmpdir(), "bothy-finish-"));
  const inProject = (file: string): string => join(project.path, file);
  mkdirSync(inProject("vendor"));
  for (const name of tarballs) {
    writeFileSync(inProject(`vendor/${name}`), "");
    utimesSync(inProject(`vendor/${name}`), madeAt, madeAt);
  }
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

test("a spare tarball from long ago is not taken for an upgrade", async () => {
  expect(await finishWith(both, loose, new Date(0))).toEqual([loose, ""]);
});

test("another major version is left for the user to move from", async () => {
  const older = manifest("^4.0.0", "3.25.0");
  expect(await finishWith(both, older)).toEqual([older, ""]);
});

test("drizzle-kit is pinned too", async () => {
  const [after] = await finishWith(both, '{ "devDependencies": { "drizzle-kit": "^0.31.0" } }');
  expect(JSON.parse(after).devDependencies["drizzle-kit"]).toMatch(/^0\.\d+\.\d+$/);
});
