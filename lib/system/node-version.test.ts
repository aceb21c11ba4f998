import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { checkNodeVersion } from "./node-version.ts";

const read = (file: string): string =>
  readFileSync(join(import.meta.dirname, "../..", file), "utf8");

test.each(["20.20.2", "23.11.0", "24.3.0", "24.6.9"])("Node %s is refused", (version) => {
  expect(() => checkNodeVersion(version)).toThrow(`or later, and this is v${version}.`);
});

test.each(["24.7.0", "24.10.0", "25.0.0", "100.1.0"])("Node %s is accepted", (version) => {
  expect(() => checkNodeVersion(version)).not.toThrow();
});

test("every file that names the oldest Node names the same one", () => {
  const oldest = /^>=(\d+\.\d+)\.0$/.exec(JSON.parse(read("package.json")).engines.node)?.[1] ?? "";
  const [major, minor] = oldest.split(".");
  expect(() => checkNodeVersion("0.0.0")).toThrow(`needs Node ${oldest} or later`);
  expect(read("task")).toContain(`\nmajor=${major}\nminor=${minor}\n`);
  expect(read("setup.sh")).toContain(`\noldest_node=${oldest}\n`);
  expect(read("bin/bothy.js")).toContain(`oldestNode = "${oldest}"`);
});
