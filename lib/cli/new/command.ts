import { existsSync, statSync } from "node:fs";
import { chmod, cp, mkdir, readdir, readFile, rm, writeFile } from "node:fs/promises";
import { basename, join } from "node:path";
import { parseArgs } from "node:util";
import { BothyError } from "../../schema/error.ts";
import { checkProjectPath, libraryRoot, readManifest } from "../support/package.ts";
import { writeSecretFile } from "../support/secret-file.ts";
import { capture, progress, userPath } from "../support/terminal.ts";
import { vendorLibrary } from "../support/vendor.ts";
import { shellScripts } from "../upgrade/shell-scripts.ts";
import { projectFiles } from "./project-files.ts";

export const help = `
Usage: ./task new DIR

Makes a standalone project in DIR, which must be new or empty: the template, fresh secrets, \
a copy of Bothy
under vendor/, a lockfile, and a git repository with a first commit.`;

const configFiles = ["default", "dev", "test", "prod"].map((env) => `config/${env}.env`);

/** Makes the first commit where git has no user. */
const fallbackIdentity = { "user.name": "Bothy", "user.email": "bothy@localhost" };

const controlCharacters = /\p{Cc}/gu;

async function copyTemplate(project: string): Promise<void> {
  await cp(join(libraryRoot, "template"), project, {
    recursive: true,
    filter: (path) => basename(path) !== "node_modules",
  });
  for (const name of [...shellScripts, ...configFiles]) {
    await cp(join(libraryRoot, name), join(project, name));
  }

  // Some packers drop the run bit.
  for (const name of shellScripts) await chmod(join(project, name), 0o755);
}

async function setAppName(project: string, title: string): Promise<void> {
  const file = join(project, "config/default.env");
  const needsQuotes = !/^[\w.-]+$/.test(title);
  const line = `APP_NAME=${needsQuotes ? JSON.stringify(title) : title}`;
  // Given by a function, so that a "$" in the title is not read as a pattern.
  const text = (await readFile(file, "utf8")).replace(/^APP_NAME=.*$/m, () => line);
  await writeFile(file, text);
}

async function writeLockfile(project: string): Promise<void> {
  // Starting from the repository's own lockfile, npm keeps the versions that Bothy was tested with.
  const tested = join(libraryRoot, "package-lock.json");
  if (existsSync(tested)) {
    const lockfile = JSON.parse(await readFile(tested, "utf8"));
    // npm would drop this optional peer itself, but leave marks that the first install changes.
    delete lockfile.packages["node_modules/sharp"];
    await writeFile(join(project, "package-lock.json"), `${JSON.stringify(lockfile, null, 2)}\n`);
  }

  const flags = [
    "--package-lock-only",
    "--ignore-scripts",
    "--prefer-offline",
    "--no-audit",
    "--no-fund",
    "--loglevel=error",
  ];
  await capture("npm", ["install", ...flags], project);
}

async function makeFirstCommit(project: string): Promise<void> {
  const git = (...args: string[]): Promise<string> => capture("git", args, project);
  await git("init", "--quiet", "--initial-branch=main");
  await git("add", "--all");
  await git("update-index", "--chmod=+x", ...shellScripts);

  const identity: string[] = [];
  for (const [key, fallback] of Object.entries(fallbackIdentity)) {
    const configured = await git("config", key).catch(() => "");
    if (!configured) identity.push("-c", `${key}=${fallback}`);
  }

  // Signing and hooks could each stop to ask a question.
  const flags = ["--quiet", "--no-gpg-sign", "--no-verify"];
  await git(...identity, "commit", ...flags, "--message", "Start from the Bothy template");
}

async function fillProject(project: string): Promise<void> {
  const title = basename(project).replace(controlCharacters, " ");
  await copyTemplate(project);
  await setAppName(project, title);
  writeSecretFile(join(project, "config"), "dev");
  writeSecretFile(join(project, "config"), "prod");

  progress("Packing the library into vendor/");
  const tarball = await vendorLibrary(libraryRoot, project);
  const files = projectFiles(title, readManifest(libraryRoot), tarball);
  for (const [name, text] of Object.entries(files)) await writeFile(join(project, name), text);

  progress("Writing the lockfile");
  await writeLockfile(project);
  await makeFirstCommit(project);
}

async function checkNewOrEmpty(folder: string): Promise<void> {
  if (!existsSync(folder)) return;
  if (statSync(folder).isDirectory() && (await readdir(folder)).length === 0) return;
  throw new BothyError(
    "E_NOT_EMPTY",
    `${folder} exists and is not an empty folder. Nothing was changed. Choose another name.`,
  );
}

/** Quotes a path for a shell, if it needs that. */
function asShellWord(path: string): string {
  return /^[\w./~-]+$/.test(path) ? path : `'${path.replaceAll("'", "'\\''")}'`;
}

export async function run(args: string[]): Promise<void> {
  const [typedPath, extra] = parseArgs({ args, allowPositionals: true }).positionals;
  if (!typedPath || extra) throw new BothyError("E_USAGE", help.trim());
  const project = userPath(typedPath);
  await checkNewOrEmpty(project);
  checkProjectPath(project);

  // The outermost folder that had to be made, or undefined if the project's was there.
  const madeFolder = await mkdir(project, { recursive: true });
  try {
    await fillProject(project);
  } catch (error) {
    const leftovers = madeFolder
      ? [madeFolder]
      : (await readdir(project)).map((name) => join(project, name));
    for (const path of leftovers) await rm(path, { recursive: true, force: true });
    throw error;
  }

  console.log(`Made ${project}. Next:\n\n  cd ${asShellWord(typedPath)}\n  ./task dev`);
}
