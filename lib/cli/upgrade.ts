import { existsSync } from "node:fs";
import { readFile, rm, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { parseArgs } from "node:util";
import { BothyError } from "../schema/error.ts";
import type { Paths } from "../system/paths.ts";
import { readManifest } from "./support/package.ts";
import { capture, progress, userPath } from "./support/terminal.ts";
import { vendorLibrary } from "./support/vendor.ts";

export const help = `
Usage: ./task upgrade SOURCE

Swaps the library in vendor/ for the one in SOURCE: a checkout of Bothy, a tarball, or a git URL.
It changes vendor/, package.json and package-lock.json, and none of your other files.`;

function resolveSource(given: string): string {
  if (existsSync(userPath(given))) return userPath(given);
  if (/^(git\+\w+|git|github):/.test(given)) return given;
  if (/^(https?|ssh|file):\/\//.test(given))
    return /\.(tgz|tar\.gz)$/.test(given) ? given : `git+${given}`;
  if (/^[\w.-]+@[\w.-]+:/.test(given)) return `git+ssh://${given}`;
  // Anything else npm would look up in its registry, where the name is not ours.
  throw new BothyError("E_USAGE", `${JSON.stringify(given)} is not a folder, a file or a git URL.`);
}

export async function run(args: string[], { root }: Paths): Promise<void> {
  const [given, extra] = parseArgs({ args, allowPositionals: true }).positionals;
  if (!given || extra) throw new BothyError("E_USAGE", help.trim());
  const manifest = readManifest(root);
  const old = /^file:(vendor\/[^/]+\.tgz)$/.exec(manifest.dependencies?.bothy ?? "")?.[1];
  if (!old)
    throw new BothyError(
      "E_NO_APP",
      "package.json has no bothy under vendor/ to upgrade. Run this in a project.",
    );

  progress(`Packing ${given}`);
  const tarball = await vendorLibrary(resolveSource(given), root);
  if (tarball === old) return console.log("The project has that version already.");

  progress("Installing it");
  const files = ["package.json", "package-lock.json"].map((name) => join(root, name));
  const originals = await Promise.all(files.map((file) => readFile(file, "utf8")));
  try {
    const [packageJson = ""] = originals;
    await writeFile(
      join(root, "package.json"),
      packageJson.replace(`file:${old}`, `file:${tarball}`),
    );
    await capture("sh", ["task", "help"], root);
  } catch (error) {
    await Promise.all(files.map((file, index) => writeFile(file, originals[index] ?? "")));
    await rm(join(root, tarball));
    throw error;
  }
  await rm(join(root, old), { force: true });
  console.log(`Now on ${tarball}. Run ./task test, then commit vendor/ and the two package files.`);

  for (const name of ["task", "setup.sh"]) {
    const [ours, theirs] = await Promise.all(
      [name, `node_modules/bothy/${name}`].map((file) =>
        readFile(join(root, file), "utf8").catch(() => ""),
      ),
    );
    if (ours !== theirs)
      console.log(
        `Your ${name} differs from this version's. To compare: diff ${name} node_modules/bothy/${name}`,
      );
  }
}
