import { existsSync } from "node:fs";
import { readFile, rm, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { parseArgs } from "node:util";
import { BothyError } from "../../schema/error.ts";
import type { Paths } from "../../system/paths.ts";
import { readManifest } from "../support/package.ts";
import { capture, progress, userPath } from "../support/terminal.ts";
import { vendorLibrary } from "../support/vendor.ts";
import { describeScripts, refreshScripts } from "./shell-scripts.ts";

export const help = `
Usage: ./task upgrade [SOURCE] [--scripts]

Swaps the library in vendor/ for the one in SOURCE: a checkout of Bothy, a tarball, or a git URL.
It changes vendor/, package.json and package-lock.json, and says if task or setup.sh is behind.
  --scripts  Also replace task and setup.sh with the library's. One that you changed is kept as
             NAME.bak. With no SOURCE, the library stays as it is.`;

/** As in "git+https://host/bothy", "git://host/bothy" or "github:owner/bothy". */
const npmGitAddress = /^(git\+\w+|git|github):/;
const plainUrl = /^(https?|ssh|file):\/\//;
const tarballEnding = /\.(tgz|tar\.gz)$/;
/** As in "git@host:owner/bothy.git". */
const scpAddress = /^[\w.-]+@[\w.-]+:/;
/** As in "file:vendor/bothy-0.1.0-1a2b3c4d.tgz". */
const vendoredDependency = /^file:(vendor\/[^/]+\.tgz)$/;

/** Turns the SOURCE that the user typed into a path or an address that `npm pack` takes. */
function resolveSource(source: string): string {
  if (existsSync(userPath(source))) return userPath(source);
  if (npmGitAddress.test(source)) return source;
  if (plainUrl.test(source)) return tarballEnding.test(source) ? source : `git+${source}`;
  if (scpAddress.test(source)) return `git+ssh://${source}`;

  // Anything else npm would look up in its registry, where the name is not ours.
  const message = `${JSON.stringify(source)} is not a folder, a file or a git URL.`;
  throw new BothyError("E_USAGE", message);
}

/** Returns the path in the project of the tarball that package.json names. */
function currentTarball(root: string): string {
  const tarball = vendoredDependency.exec(readManifest(root).dependencies?.bothy ?? "")?.[1];
  if (tarball) return tarball;
  throw new BothyError(
    "E_NO_APP",
    "package.json has no bothy under vendor/ to upgrade. Run this in a project.",
  );
}

/** Installs the new tarball and removes the old one. A failure leaves the project as it was. */
async function swapTarball(root: string, oldTarball: string, newTarball: string): Promise<void> {
  const manifestFile = join(root, "package.json");
  const lockfile = join(root, "package-lock.json");
  const manifestText = await readFile(manifestFile, "utf8");
  const lockText = await readFile(lockfile, "utf8");

  try {
    await writeFile(manifestFile, manifestText.replace(`file:${oldTarball}`, `file:${newTarball}`));
    // `./task` installs, and the new library's `help` then runs finish.ts. That knows an upgrade by
    // the two tarballs, so the old one must still be there.
    await capture("sh", ["task", "help"], root);
  } catch (error) {
    await writeFile(manifestFile, manifestText);
    await writeFile(lockfile, lockText);
    await rm(join(root, newTarball));
    throw error;
  }
  await rm(join(root, oldTarball), { force: true });
}

async function upgradeLibrary(root: string, source: string, oldTarball: string): Promise<void> {
  progress(`Packing ${source}`);
  const tarball = await vendorLibrary(resolveSource(source), root);
  if (tarball === oldTarball) {
    console.log("The project has that version already.");
    return;
  }

  progress("Installing it");
  await swapTarball(root, oldTarball, tarball);
  console.log(`Now on ${tarball}. Run ./task test, then commit vendor/ and the two package files.`);
}

export async function run(args: string[], { root }: Paths): Promise<void> {
  const options = { scripts: { type: "boolean" } } as const;
  const { values, positionals } = parseArgs({ args, options, allowPositionals: true });
  const [source, extra] = positionals;
  if (extra || !(source || values.scripts)) throw new BothyError("E_USAGE", help.trim());
  const oldTarball = currentTarball(root);

  if (source) await upgradeLibrary(root, source, oldTarball);
  const lines = values.scripts ? refreshScripts(root) : describeScripts(root);
  for (const line of lines) console.log(line);
}
