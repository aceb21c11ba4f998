import { mkdirSync, mkdtempSync, readdirSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { beforeEach, expect, test } from "vitest";
import { assetFilesOf, pruneReleases, recordRelease, shareAssets } from "./releases.ts";
import { chooseRelease } from "./rollback.ts";

let home = "";

beforeEach(() => {
  home = mkdtempSync(join(tmpdir(), "bothy-releases-"));
  return () => rmSync(home, { recursive: true });
});

function makeLive(name) {
  rmSync(join(home, "current"), { force: true });
  symlinkSync(`releases/${name}`, join(home, "current"));
}

function add(name, fields = {}) {
  const assets = join(home, "releases", name, "build/public/assets");
  mkdirSync(assets, { recursive: true });
  writeFileSync(join(assets, `${name}.css`), "");
  const own = assetFilesOf(home, name);
  shareAssets(home, name);
  recordRelease(home, {
    name,
    commit: name.repeat(40),
    subject: "",
    draft: false,
    assets: own,
    ...fields,
  });
  makeLive(name);
}

const kept = async () => {
  await pruneReleases(home);
  return readdirSync(join(home, "releases")).join("");
};

test("the last five releases are kept, and what a killed deploy left is not", async () => {
  for (const name of "1234567") add(name);
  mkdirSync(join(home, "releases/8"));
  expect(await kept()).toBe("34567");
});

test("the release that a rollback would go to is kept, however old", async () => {
  for (const name of "12345") add(name);
  add("6", { previous: "1" });
  expect(await kept()).toBe("13456");
});

test("drafts push out no release, and only a live one is kept", async () => {
  for (const name of "12345") add(name);
  for (const name of "678") add(name, { draft: true, previous: "5" });
  expect(await kept()).toBe("123458");
});

test("a release serves the assets of the kept releases, and of no older ones", async () => {
  for (const name of "12345678") {
    add(name);
    await pruneReleases(home);
  }
  expect(assetFilesOf(home, "8").sort()).toEqual([
    "3.css",
    "4.css",
    "5.css",
    "6.css",
    "7.css",
    "8.css",
  ]);
});

test("a rollback goes to the release that was live before, or to the one named", () => {
  add("1");
  add("2", { previous: "1" });
  add("3", { previous: "1" });
  expect([undefined, "2", "2222"].map((wanted) => chooseRelease(home, wanted).name)).toEqual([
    "1",
    "2",
    "2",
  ]);
  expect(() => chooseRelease(home, "../2")).toThrow(/no release "..\/2". It has:\n {2}3/);
  makeLive("1");
  expect(() => chooseRelease(home, undefined)).toThrow("no earlier release");
});
