#!/usr/bin/env node
// Starts the commands. It is plain JavaScript, since the Node that runs it may be an old one.
import { spawnSync } from "node:child_process";
import { existsSync } from "node:fs";
import { fileURLToPath } from "node:url";

const oldestNode = 24;

const inPackage = (path) => fileURLToPath(new URL(`../${path}`, import.meta.url));

if (Number.parseInt(process.versions.node, 10) < oldestNode) {
  // `task` fetches a newer Node, and runs this file again with it.
  const args = [inPackage("task"), "node", inPackage("bin/bothy.js"), ...process.argv.slice(2)];
  process.exit(spawnSync("sh", args, { stdio: "inherit" }).status ?? 1);
} else if (existsSync(inPackage("lib"))) {
  // The repository, which runs from source.
  await import("../scripts/source-loader.js");
  await import("../lib/cli/main.ts");
} else {
  // An installed package.
  process.setSourceMapsEnabled(true);
  await import("../dist/cli/main.js");
}
