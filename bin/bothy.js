#!/usr/bin/env node
// Starts the commands. It is plain JavaScript, since the Node that runs it may be an old one.
import { spawnSync } from "node:child_process";
import { existsSync } from "node:fs";
import { delimiter, dirname } from "node:path";
import { fileURLToPath } from "node:url";

const oldestNode = "24.7";

const inPackage = (path) => fileURLToPath(new URL(`../${path}`, import.meta.url));

/**
 * Runs this file again, on a Node that the package's own `task` finds or fetches. A project's
 * `task` may be from an earlier release, which accepted an older Node.
 */
function rerunOnNewerNode() {
  const found = spawnSync("sh", [inPackage("task"), "node", "--print", "process.execPath"], {
    stdio: ["ignore", "pipe", "inherit"],
    encoding: "utf8",
  });
  if (found.status !== 0) {
    const needs = `Bothy needs Node ${oldestNode} or later, and this is ${process.version}.`;
    console.error(`E_NODE_VERSION  ${needs} Install a newer Node, then try again.`);
    process.exit(1);
  }

  const node = found.stdout.trim();
  const args = [inPackage("bin/bothy.js"), ...process.argv.slice(2)];
  const env = { ...process.env, PATH: dirname(node) + delimiter + process.env.PATH };
  // Where Node can, the new process takes this one's place, so that signals reach it.
  process.removeAllListeners("warning");
  process.execve?.(node, [node, ...args], env);
  process.exit(spawnSync(node, args, { stdio: "inherit", env }).status ?? 1);
}

const [major, minor] = process.versions.node.split(".").map(Number);
const [oldestMajor, oldestMinor] = oldestNode.split(".").map(Number);

if (major < oldestMajor || (major === oldestMajor && minor < oldestMinor)) {
  rerunOnNewerNode();
} else if (existsSync(inPackage("lib"))) {
  // The repository, which runs from source.
  await import("../scripts/source-loader.js");
  await import("../lib/cli/main.ts");
} else {
  // An installed package.
  process.setSourceMapsEnabled(true);
  await import("../dist/cli/main.js");
}
