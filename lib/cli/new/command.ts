import { existsSync, statSync } from "node:fs";
import { chmod, cp, mkdir, readdir, readFile, rm, writeFile } from "node:fs/promises";
import { basename, join } from "node:path";
import { parseArgs } from "node:util";
import { BothyError } from "../../schema/error.ts";
import { checkProjectPath, libraryRoot, readManifest } from "../support/package.ts";
import { writeSecretFile } from "../support/secret-file.ts";
import { capture, progress, userPath } from "../support/terminal.ts";
import { vendorLibrary } from "../support/vendor.ts";
import { projectFiles } from "./project-files.ts";

export const help = `
Usage: ./task new DIR

Makes a standalone project in DIR, which must be new or empty: the template, fresh secrets, a copy of Bothy
under vendor/, a lockfile, and a git repository with a first commit.`;

const scripts = ["task", "setup.sh"];

async function copyTemplate(project: string, title: string): Promise<void> {
  await cp(join(libraryRoot, "template"), project, {
    recursive: true,
    filter: (path) => basename(path) !== "node_modules",
  });
  for (const name of [
    ...scripts,
    ...["default", "dev", "test", "prod"].map((env) => `config/${env}.env`),
  ]) {
    await cp(join(libraryRoot, name), join(project, name));
  }
  // Some packers drop the run bit.
  for (const name of scripts) await chmod(join(project, name), 0o755);
  const defaults = join(project, "config/default.env");
  const value = /^[\w.-]+$/.test(title) ? title : JSON.stringify(title);
  await writeFile(
    defaults,
    (await readFile(defaults, "utf8")).replace(/^APP_NAME=.*$/m, () => `APP_NAME=${value}`),
  );
  writeSecretFile(join(project, "config"), "dev");
  writeSecretFile(join(project, "config"), "prod");
}

async function commit(project: string): Promise<void> {
  const git = (...args: string[]): Promise<string> => capture("git", args, project);
  await git("init", "--quiet", "--initial-branch=main");
  await git("add", "--all");
  await git("update-index", "--chmod=+x", ...scripts);
  const identity: string[] = [];
  for (const [key, fallback] of Object.entries({
    "user.name": "Bothy",
    "user.email": "bothy@localhost",
  })) {
    if (!(await git("config", key).catch(() => ""))) identity.push("-c", `${key}=${fallback}`);
  }
  // Signing and hooks could each stop to ask a question.
  await git(
    ...identity,
    "commit",
    "--quiet",
    "--no-gpg-sign",
    "--no-verify",
    "--message",
    "Start from the Bothy template",
  );
}

async function scaffold(project: string): Promise<void> {
  const title = basename(project).replace(/\p{Cc}/gu, " ");
  await copyTemplate(project, title);
  progress("Packing the library into vendor/");
  const tarball = await vendorLibrary(libraryRoot, project);
  for (const [name, text] of Object.entries(
    projectFiles(title, readManifest(libraryRoot), tarball),
  )) {
    await writeFile(join(project, name), text);
  }
  progress("Writing the lockfile");
  // Starting from the repository's own lockfile, npm keeps the versions that Bothy was tested with.
  const tested = join(libraryRoot, "package-lock.json");
  if (existsSync(tested)) await cp(tested, join(project, "package-lock.json"));
  const quietly = [
    "--ignore-scripts",
    "--prefer-offline",
    "--no-audit",
    "--no-fund",
    "--loglevel=error",
  ];
  await capture("npm", ["install", "--package-lock-only", ...quietly], project);
  await commit(project);
}

export async function run(args: string[]): Promise<void> {
  const [given, extra] = parseArgs({ args, allowPositionals: true }).positionals;
  if (!given || extra) throw new BothyError("E_USAGE", help.trim());
  const project = userPath(given);
  if (
    existsSync(project) &&
    (!statSync(project).isDirectory() || (await readdir(project)).length > 0)
  ) {
    throw new BothyError(
      "E_NOT_EMPTY",
      `${project} exists and is not an empty folder. Nothing was changed. Choose another name.`,
    );
  }
  checkProjectPath(project);
  const created = await mkdir(project, { recursive: true });
  try {
    await scaffold(project);
  } catch (error) {
    const ours = created ? [created] : (await readdir(project)).map((name) => join(project, name));
    for (const path of ours) await rm(path, { recursive: true, force: true });
    throw error;
  }
  const quoted = /^[\w./~-]+$/.test(given) ? given : `'${given.replaceAll("'", "'\\''")}'`;
  console.log(`Made ${project}. Next:\n\n  cd ${quoted}\n  ./task dev`);
}
