import {
  closeSync,
  cpSync,
  mkdirSync,
  mkdtempSync,
  openSync,
  readdirSync,
  readFileSync,
  rmSync,
  statSync,
  writeFileSync,
} from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { libraryRoot } from "../support/package.ts";
import { describeScripts, isAsShipped, refreshScripts, shellScripts } from "./shell-scripts.ts";

/** A project with this release's scripts, whose library is a later one. */
function upgradedProject() {
  const root = mkdtempSync(join(tmpdir(), "bothy-scripts-"));
  onTestFinished(() => rmSync(root, { recursive: true }));
  mkdirSync(join(root, "node_modules/bothy"), { recursive: true });
  for (const name of shellScripts) {
    cpSync(join(libraryRoot, name), join(root, name));
    writeFileSync(join(root, "node_modules/bothy", name), `later ${name}`, { mode: 0o644 });
  }
  return { root, read: (name: string) => readFileSync(join(root, name), "utf8") };
}

test.each(shellScripts)("the hash of today's %s is in shippedHashes", (name) => {
  expect(isAsShipped(join(libraryRoot, name))).toBe(true);
});

test("scripts that were never edited are behind, and are refreshed with no copy", () => {
  const { root, read } = upgradedProject();
  expect(describeScripts(root).join("\n")).toMatch(
    /task is behind.*setup\.sh is behind.*--scripts/s,
  );
  refreshScripts(root);
  expect(shellScripts.map(read)).toEqual(["later task", "later setup.sh"]);
  expect(statSync(join(root, "task")).mode & 0o777).toBe(0o755);
  expect(readdirSync(root).sort()).toEqual(["node_modules", "setup.sh", "task"]);
  expect(describeScripts(root)).toEqual([]);
});

test("each edited script is kept, and no copy takes the place of an earlier one", () => {
  const { root, read } = upgradedProject();
  for (const text of ["first", "second"]) {
    writeFileSync(join(root, "setup.sh"), text);
    expect(describeScripts(root).join("\n")).toContain("setup.sh has changes of yours");
    expect(refreshScripts(root).join("\n")).toContain("is now setup.sh.bak");
  }
  expect(["setup.sh.bak", "setup.sh.bak2", "setup.sh"].map(read)).toEqual([
    "first",
    "second",
    "later setup.sh",
  ]);
});

test("after a downgrade, a script is not called behind or said to be edited", () => {
  const { root } = upgradedProject();
  // Any hash that is listed earlier stands for an earlier release's.
  cpSync(join(libraryRoot, "task"), join(root, "node_modules/bothy/setup.sh"));
  expect(describeScripts(root)).toContain("Your setup.sh is from a later version than this one.");

  writeFileSync(join(root, "setup.sh"), "from a release that this one does not know");
  expect(describeScripts(root).join("\n")).toContain("or is from a later version");
});

test("a missing script is put back", () => {
  const { root, read } = upgradedProject();
  rmSync(join(root, "setup.sh"));
  expect(describeScripts(root)).toContain("The project has no setup.sh.");
  refreshScripts(root);
  expect(read("setup.sh")).toBe("later setup.sh");
});

test("a shell that has the script open goes on reading the old one", () => {
  const { root, read } = upgradedProject();
  const before = read("task");
  const descriptor = openSync(join(root, "task"), "r");
  onTestFinished(() => closeSync(descriptor));
  refreshScripts(root);
  expect(readFileSync(descriptor, "utf8")).toBe(before);
});
