#!/usr/bin/env node
import { spawnSync } from "node:child_process";
import { existsSync } from "node:fs";
import { fileURLToPath } from "node:url";

const inPackage = (path) => fileURLToPath(new URL(`../${path}`, import.meta.url));

if (Number.parseInt(process.versions.node, 10) < 24) {
  const args = [inPackage("task"), "node", inPackage("bin/bothy.js"), ...process.argv.slice(2)];
  process.exit(spawnSync("sh", args, { stdio: "inherit" }).status ?? 1);
} else if (existsSync(inPackage("lib"))) {
  await import("../scripts/source-loader.js");
  await import("../lib/cli/main.ts");
} else {
  process.setSourceMapsEnabled(true);
  await import("../dist/cli/main.js");
}
